"""Write the manual's matrix of what works with what, from the table of engines."""

import itertools
import re
from pathlib import Path
from typing import Any

import jaxmellin as jm
from jaxmellin.engines.engine import Request
from jaxmellin.engines.selection import row_for, styles, variant

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
MODELS: dict[str, type[jm.Model]] = {
    "`BlackScholes`": jm.BlackScholes,
    "Jumps alone": jm.VarianceGamma,
    "Jumps and a diffusion": jm.Merton,
    "One stochastic variance, and any jumps": jm.Bates,
    "Several stochastic variances": jm.Heston + jm.Heston,
    "`RoughHeston`": jm.RoughHeston,
    "`Surface`": jm.Surface,
}
# From the most that an engine can serve to the least.
MARKETS: dict[str, dict[str, Any]] = {
    "Any market": {"cash": True},
    "No cash dividends": {"curves": True},
    "Flat": {},
}


def matrix() -> str:
    """A Markdown table with a row for each contract, and a column for each kind of model."""
    lines = [["Contract", *MODELS]]
    for contract, dated in itertools.product(styles().values(), (False, True)):
        words = variant(Request(contract, jm.Model, dated=dated))
        if dated and not words:
            continue
        cells = [f"`{contract.__name__}`{words}"]
        for model in MODELS.values():
            asked = Request(contract, model, dated=dated)
            served = (name for name, x in MARKETS.items() if row_for(asked._replace(**x)))
            cells.append(next(served, "No"))
        lines.append(cells)
    head, *body = (f"| {' | '.join(cells)} |\n" for cells in lines)
    return "".join([head, "|---" * len(lines[0]) + "|\n", *body])


if __name__ == "__main__":
    PAGE.write_text(re.sub(r"\| Contract \|.*\n(\|.*\n)+", matrix(), PAGE.read_text()))
