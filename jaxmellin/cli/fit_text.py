"""What `jaxmellin calibrate` prints of a chain and its fits."""

from typing import Any

import jaxmellin as jm
from jaxmellin.cli.remarks import tell
from jaxmellin.reports import comparison, worst

_SHOWN_EXPIRIES = 6


def describe(chain: jm.Chain) -> None:
    """Print the notes on a chain, some of its forwards, and how many quotes were dropped."""
    for note in chain.notes:
        tell(f"note: {note}")
    curves, when = chain.curves, f" of {chain.date}" if chain.date else ""
    tell(f"{len(chain.quotes):,} {chain.style.title()} quotes{when}, at a spot of {curves.spot:g}")
    rates = curves.market(curves.expiries).rate
    step = (len(rates) - 1) / (_SHOWN_EXPIRIES - 1)
    for k in sorted({round(n * step) for n in range(_SHOWN_EXPIRIES)}):
        tell(
            f"  {365 * curves.expiries[k]:7.1f} days: forward {curves.forwards[k]:#.6g}, "
            f"discount {curves.discounts[k]:.5f}, rate {rates[k] + 0:.2%}"
        )
    if len(rates) > _SHOWN_EXPIRIES:
        tell(f"  and {len(rates) - _SHOWN_EXPIRIES} more between these, of {len(rates)} expiries")
    if chain.dropped:
        tell("dropped " + ", ".join(f"{n:,} {reason}" for reason, n in chain.dropped.items()))


def show(fit: dict[str, Any], calibration: jm.Calibration) -> None:
    """Print a fit's error and share inside the spread, and its parameters with their errors."""
    inside = comparison.share_inside(calibration)
    ending = "converged" if fit["converged"] else "DID NOT CONVERGE"
    ending = ending if fit["determined"] else "NOT DETERMINED BY THE QUOTES"
    print(
        f"{fit['model']} on {fit['quotes_used']:,} quotes: {ending}, "
        f"RMSE {100 * fit['rmse']:.3f} vol points" + f", {inside} inside the spread" * bool(inside)
    )
    parameters = comparison.parameters(calibration)
    width = max([10, *(len(name) + 1 for name, _, _ in parameters)])
    for name, value, error in parameters:
        doubt, vague = "fixed" if error == 0 else f"+/- {error:.2g}", error > abs(value)
        print(f"  {name:<{width}}{value:>#11.5g}  {doubt}" + "  (poorly identified)" * vague)
    if fit["feller"] is not None:
        print(f"the Feller condition {'holds' if fit['feller'] else 'does not hold'}")


def show_worst(chain: jm.Chain, calibration: jm.Calibration) -> None:
    """Print a fit's worst quotes."""
    if rows := worst.table(chain, calibration):
        tabulate(rows)


def tabulate(rows: list[tuple[str, ...]]) -> None:
    """Print rows of texts as an aligned table."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    print()
    for name, *figures in rows:
        print(name.ljust(first), *map(str.rjust, figures, widths), sep="  ")
