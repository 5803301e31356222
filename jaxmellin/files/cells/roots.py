"""What the root of a listed option says of it."""

_SECTORS = "SIXB SIXC SIXE SIXI SIXM SIXR SIXRE SIXT SIXU SIXV SIXY"
_AT_THE_CLOSE = "XSP XEO XND NQX MRUT NANOS MXEA MXEF MXACW MXUSA MXWLD"
# European index options: the roots that settle at the open, and those that do at the close.
_INDEXES = {
    "SPX": ("SPX", "SPXW SPXQ SPXPM"),
    "NDX": ("NDX", "NDXP"),
    "RUT": ("RUT", "RUTW RUTQ"),
    "VIX": ("VIX VIXW", ""),
    **{root: (root, f"{root}W") for root in ("DJX", "CBTX", "MBTX")},
    **{root: (root, "") for root in ("MNX", *_SECTORS.split())},
    **{root: ("", root) for root in _AT_THE_CLOSE.split()},
}
MORNING_ROOTS = [root for morning, _ in _INDEXES.values() for root in morning.split()]
EUROPEAN_ROOTS = {root: name for name, both in _INDEXES.items() for root in " ".join(both).split()}
