"""What the root of a listed option says of it."""

_SECTORS = "SIXB SIXC SIXE SIXI SIXM SIXR SIXRE SIXT SIXU SIXV SIXY"
_AT_THE_OPEN = "MNX RUI RLG RLV UKXM FXTM SPESG SPIKE VOLQ BKX SOX OSX HGX UTY"
_AT_THE_CLOSE = "XSP XEO XND NQX MRUT NANOS MXEA MXEF MXACW MXUSA MXWLD AWDE FTEM"
# European index options: the roots that settle at the open, and those that do at the close.
_INDEXES = {
    "SPX": ("SPX", "SPXW SPXQ SPXPM"),
    "NDX": ("NDX", "NDXP"),
    "RUT": ("RUT", "RUTW RUTQ"),
    "SPEQX": ("SPEQX", "SPEQW"),
    "VIX": ("VIX VIXW", ""),
    **{root: (root, f"{root}W") for root in ("DJX", "CBTX", "MBTX", "MGTN")},
    **{root: (root, "") for root in f"{_AT_THE_OPEN} {_SECTORS}".split()},
    **{root: ("", root) for root in _AT_THE_CLOSE.split()},
}
MORNING_ROOTS = [root for morning, _ in _INDEXES.values() for root in morning.split()]
# For an index that has both kinds of root, the one of its weekly options.
WEEKLY_ROOTS = {name: late.split()[0] for name, (early, late) in _INDEXES.items() if early and late}
# The indexes whose name alone says that their options settle at the open.
MORNING_INDEXES = [name for name, (_, late) in _INDEXES.items() if not late]
EUROPEAN_ROOTS = {root: name for name, both in _INDEXES.items() for root in " ".join(both).split()}
