"""Give each position its underlying's name and price."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from jaxmellin.files.cells.units import flag_number
from jaxmellin.files.dialect import Dialect
from jaxmellin.files.errors import bad_setting, listed, quoted
from jaxmellin.files.notes import Notes
from jaxmellin.positions.instruments import underlying_key
from jaxmellin.positions.lines import Line
from jaxmellin.spelling import setting, setting_name

Spots = Mapping[str, float | str] | float | str | None
_APART = 1.02  # the ratio beyond which two prices of one underlying are not of one moment


def name_underlyings(lines: Sequence[Line], others: Collection[str]) -> None:
    """Match roots such as LENB to shares such as LEN.B, and name the rows that have no name.

    Those take the book's only name, or else the only one among the `others`, which are in settings.
    """
    shares = {x.underlying.replace(".", ""): x.underlying for x in lines if x.type == "stock"}
    names = {line.underlying for line in lines if line.type} - {""} or {*others} - {""}
    for line in lines:
        if line.is_listed and line.underlying not in shares.values():
            line.underlying = shares.get(line.underlying, line.underlying)
        if not line.underlying and line.type and len(names) == 1:
            (line.underlying,) = names


def fill_spots(
    lines: Sequence[Line], spots: Spots, fitted: Collection[str], dialect: Dialect, notes: Notes
) -> None:
    """A line's own spot, or else the setting's, the price of the shares, or another line's spot.

    `lines` include those of size 0, which some brokers add to show an underlying's price.
    """
    sound = [line for line in lines if not line.problem]
    given = _given(spots, [line for line in lines if line.quantity != 0], dialect, notes)
    known = {line.underlying: line.spot for line in reversed(sound) if line.spot}
    known |= {x.underlying: x.price for x in reversed(sound) if not x.is_option and x.price}
    met = defaultdict[str, list[float]](list)
    for line in sound:
        name = line.underlying
        if line.spot is not None and given.get(name, line.spot) != line.spot:
            notes.warn(
                f"the file has a spot for {quoted(name)}, so {setting('spot')} only fills blank "
                f"cells; {setting('columns', 'spot=')} leaves the file's out"
            )
        if line.spot is None and line.forward is None:
            own = None if line.is_option else line.price or None
            line.spot = given.get(name) or own or (known.get(name) if name else None)
        elif line.spot is None and not line.is_option:
            line.spot = line.forward
        if line.spot is not None and line.spot <= 0:
            line.complain("spot must be positive")
        elif line.spot and line.type != "future":
            met[name].append(line.spot)
    if apart := [name for name, each in met.items() if max(each) > _APART * min(each)]:
        whose = listed(apart) if any(apart) else "the underlying, which no column names"
        notes.warn(f"the rows have different spots for {whose}; each kept its own")
    if "VIX" in met and "VIX" not in fitted and any(x.root.startswith("VIX") for x in sound):
        notes.warn("options on VIX follow its futures, not its spot; give them a column forward")


def _given(spots: Spots, lines: Sequence[Line], dialect: Dialect, notes: Notes) -> dict[str, float]:
    """The setting's spots, by underlying."""
    if spots is None:
        return {}
    names = sorted({line.underlying for line in lines if not line.problem})
    pairs = spots.items() if isinstance(spots, Mapping) else [("", spots)]
    given = {underlying_key(k): flag_number("spot", str(x), dialect) for k, x in pairs}
    if not all(0 < spot < float("inf") for spot in given.values()):
        raise bad_setting("spot", "must be positive")
    if "" in given:
        if len(names) > 1:
            several = f"is one number, but the book has several underlyings ({listed(names)})"
            raise bad_setting("spot", f"{several}; name the one that it is for")
        return dict.fromkeys(names, given[""]) | given
    if stray := sorted(given.keys() - {line.underlying for line in lines}):
        notes.warn(
            f"{setting_name('spot')} names {listed(stray)}, but the book has {listed(names)}"
        )
    return given
