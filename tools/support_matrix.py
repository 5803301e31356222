"""Write the manual's matrix of what works with what, from the table of engines."""

import re
from pathlib import Path

import jaxmellin as jm
from jaxmellin.engines.engine import Request
from jaxmellin.engines.selection import row_for, styles

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
MODELS: dict[str, type[jm.Model]] = {
    "`BlackScholes`": jm.BlackScholes,
    "Jumps, one stochastic variance, or both": jm.Bates,
    "Several stochastic variances": jm.Heston + jm.Heston,
    "`Surface`": jm.Surface,
}
# From the most that an engine can serve to the least.
MARKETS = {"Any market": {"cash": True}, "No cash dividends": {"curves": True}, "Flat": {}}


def matrix() -> str:
    """A Markdown table with a row for each contract, and a column for each kind of model."""
    lines = [["Contract", *MODELS]]
    for contract in styles().values():
        cells = [f"`{contract.__name__}`"]
        for model in MODELS.values():
            asked = {n: Request(contract, model, None, "standard", **x) for n, x in MARKETS.items()}
            cells.append(next((name for name in MARKETS if row_for(asked[name])), "No"))
        lines.append(cells)
    head, *body = (f"| {' | '.join(cells)} |\n" for cells in lines)
    return "".join([head, "|---" * len(lines[0]) + "|\n", *body])


if __name__ == "__main__":
    PAGE.write_text(re.sub(r"\| Contract \|.*\n(\|.*\n)+", matrix(), PAGE.read_text()))
