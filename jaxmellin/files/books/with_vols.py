"""Recognise a table that `implied-vol` wrote, so that it is priced at the vols that were found."""

from collections.abc import Sequence

from jaxmellin.files.writing.sheet import OURS

# The columns that it adds, with the fields that they are; a chain's begin with `years`.
_FIELDS = {"years": "expiry", "implied_vol": "vol"}
_FIELDS |= {name: name for name in "type style strike spot rate dividend_yield forward".split()}
_SPENT = ("domestic_rate", "foreign_rate", "borrow_rate")  # a chain's rate and yield hold these


def chosen_columns(header: Sequence[str]) -> dict[str, str]:
    """The number of each field's column, or "" for none, as `--column` would give them.

    The columns that were added beat the file's own, such as a vendor's vols. But a book that has a
    `vol` of its own keeps that.
    """
    names = [name.removeprefix(OURS) for name in header]
    last = {name: k for k, name in enumerate(names)}
    if names[-1:] != ["status"] or "implied_vol" not in last:
        return {}
    if last.keys() >= {"years", "bid_vol", "ask_vol"}:
        added = {
            _FIELDS[n]: str(k + 1) for n, k in last.items() if n in _FIELDS and k >= last["years"]
        }
        return added | dict.fromkeys(_SPENT, "")
    return {} if "vol" in names else {"vol": str(last["implied_vol"] + 1)}
