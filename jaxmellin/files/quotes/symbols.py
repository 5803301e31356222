"""What a contract's symbol says."""

import polars as pl

from jaxmellin.files.numbers import tidy

# SPXW230914C04500000. OptionMetrics leaves out the strike's leading zeros.
LISTED = r"^(?:O:|[.^])?(?P<root>[A-Z][A-Z.]{0,5}\d?) *(?P<day>\d{6})(?P<type>[CP])(?P<strike>\d+)$"
# 11 Jan 1075.00 (SPXW1128A1075-E): year, day, and a letter for the month and the type.
OLD_CBOE = (
    r"\((?P<root>[A-Z][A-Z.]{0,5}\d?)(?P<year>\d\d)(?P<day>\d\d)(?P<month>[A-X])"
    r"(?P<strike>\d+(?:\.\d+)?)(?:-\w+)?\)"
)
# BTC-14MAR24-72250-C, or XRP_USDC-14MAR24-0d625-C.
DERIBIT = (
    r"^(?P<root>[A-Z_]+)-(?P<day>\d{1,2}[A-Z]{3}\d\d)-(?P<strike>\d+(?:D\d+)?)-(?P<type>[CP])$"
)

# Index options by underlying: the roots that settle at the open, and those that do at the close.
_INDEXES = {
    "SPX": ("SPX", "SPXW SPXQ SPXPM"),
    "NDX": ("NDX", "NDXP"),
    "RUT": ("RUT", "RUTW RUTQ"),
    "VIX": ("VIX VIXW", ""),
    "DJX": ("DJX", "DJXW"),
    "MNX": ("MNX", ""),
    **{root: ("", root) for root in ("XSP", "XEO", "XND", "NQX", "MRUT", "NANOS", "MXEA", "MXEF")},
}
MORNING_ROOTS = [root for morning, _ in _INDEXES.values() for root in morning.split()]
EUROPEAN_ROOTS = {root: name for name, both in _INDEXES.items() for root in " ".join(both).split()}


def find_symbols(cells: pl.DataFrame) -> tuple[int, str] | None:
    """The position of the column that holds symbols, and their pattern."""
    for position, column in enumerate(cells.gather_every(len(cells) // 200 + 1)):
        if column.dtype in (pl.String, pl.Categorical) or isinstance(column.dtype, pl.Enum):
            if not column.cast(pl.String).str.contains("[A-Za-z].*[0-9]").any():
                continue
            texts = tidy(column).str.to_uppercase()
            for pattern in (LISTED, OLD_CBOE, DERIBIT):
                if texts.str.contains(pattern).sum() > texts.count() / 2:
                    return position, pattern
    return None


def parse_symbols(cells: pl.Series, pattern: str) -> pl.DataFrame:
    """The root, date, type and strike of each, or nulls."""
    parts = tidy(cells).str.to_uppercase().str.extract_groups(pattern).struct.unnest()
    strike = pl.col("strike").str.replace("D", ".").cast(pl.Float64)
    day, letter = pl.col("day").str.to_date("%y%m%d", strict=False), pl.col("type")
    if pattern == LISTED:
        # Text, since polars would multiply by a thousandth.
        strike = (pl.col("strike") + "e-3").cast(pl.Float64)
    elif pattern == DERIBIT:
        day = pl.col("day").str.zfill(7).str.to_date("%d%b%y", strict=False)
    else:
        place = pl.col("month").replace_strict({chr(65 + k): k for k in range(24)}, default=None)
        month = (place % 12 + 1).cast(pl.String).str.zfill(2)
        day = (pl.col("year") + month + pl.col("day")).str.to_date("%y%m%d", strict=False)
        letter = pl.when(place < 12).then(pl.lit("C")).when(place >= 12).then(pl.lit("P"))
    kind = letter.replace_strict({"C": "call", "P": "put"}, default=None)
    return parts.select("root", date=day, type=kind, strike=strike)
