"""Recognise a table's columns by their usual names."""

import re
import unicodedata
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from functools import lru_cache

import polars as pl

from jaxmellin.files.cells.numbers import tidy
from jaxmellin.files.errors import FileError, quoted
from jaxmellin.files.notes import Notes
from jaxmellin.spelling import name_column

_ALIASES = {
    "type": "optiontype opttype optiontyp cp cpflag pc callput putcall callorput putorcall right "
    "optionright contracttype putcallflag callputflag",
    "style": "exercise exercisestyle exercisetype optionstyle exstyle",
    "spot": "s s0 spotprice underlyingprice underlyinglast underlyingspot stockprice underlying "
    "underlyingclose underlyinglastprice underlyingvalue stockpriceclose stkpx undprice "
    "activeunderlyingprice spotref spotfx fxspot",
    "spot_bid": "underlyingbid underlyingbidprice",
    "spot_ask": "underlyingask underlyingaskprice",
    "strike": "k strikeprice exerciseprice strikepr strikepx strikes",
    "expiry": "t ttm tte tau expiration expirationdate expirydate expdate maturity maturitydate "
    "timetoexpiry timetomaturity years exp expiredate expirdate expirydt expires tenor "
    "expirydatetime expirationdatetime expirationtimestamp",
    "expiry_time": "expirationtime expiretime exptime maturitytime",
    "quote_date": "valuationdate valuedate pricingdate asof asofdate date tradedate datadate "
    "pricedate quotedatetime quotetimestamp snapshot snapshotdate businessdate tradingdate "
    "tradingday eoddate downloaddate datetime timestamp",
    "quote_time": "valuationtime pricingtime asoftime snapshottime downloadtime time",
    "rate": "r interestrate riskfreerate riskfree rf",
    "domestic_rate": "rd rdom domestic domrate domesticinterestrate",
    "foreign_rate": "rfor foreign forrate foreigninterestrate",
    "borrow_rate": "borrow borrowcost borrowfee costofborrow stockborrow stockborrowrate",
    "dividend_yield": "q divyield yield dividendrate dividend div",
    "vol": "volatility iv impliedvol impliedvolatility sigma",
    "v0": "initialvariance",
    "xi": "volofvol volvol",
    "jump_rate": "jumpintensity",
    "power": "exponent",
    "price": "optionprice marketprice premium mid midprice midpoint mark markprice settle "
    "settlement settleprice settlementprice close closeprice last lastprice lastsale ltp value",
    "bid": "bidprice bestbid bestbidprice bidpx pxbid geld",
    "ask": "askprice bestask bestaskprice bestoffer offer askpx pxask brief",
    "forward": "forwardprice fwd fwdprice future futures futureprice futuresprice "
    "futprice futpx underlyingfuture",
    "exercise_dates": "exercisetimes exerciseschedule bermudandates",
    "exercise_frequency": "exercisefreq",
    "barrier_dates": "barriertimes barrierschedule monitoringdates monitoringtimes monitoring "
    "observationdates observationtimes barriermonitoring barrierobservation watchdates",
    "barrier_frequency": "barrierfreq monitoringfrequency monitoringfreq observationfrequency",
    "fixing_dates": "fixingtimes fixingschedule fixings averagingdates averagingtimes averagedates",
    "fixing_frequency": "fixingfreq averagingfrequency averagingfreq averagefrequency",
    "frequency": "freq",
    "barrier": "barrierlevel barrierprice",
    "barrier_type": "barrierkind knocktype",
    "lower": "lowerbarrier lowerlevel barrierlower lowbarrier barrierlow downbarrier",
    "upper": "upperbarrier upperlevel barrierupper highbarrier barrierhigh upbarrier",
    "knocks_in": "knockin isknockin",
    "knocked": "isknocked barrierhit",
    "past_count": "pastfixings",
    "past_mean": "pastaverage runningaverage",
    "start": "startdate starttime forwardstart forwardstartdate strikedate resetdate",
    "tenor": "term pillar maturity maturitydate expiry date enddate time times t years",
    "zero_rate": "rate zero interestrate spotrate riskfreerate r",
    "discount": "discountfactor df",
    "fraction": "fractions proportion proportional dividendfraction",
    "ex_date": "exdividenddate exdivdate exdiv exeffdate dividenddate date time times t years",
    "amount": "amounts dividend dividends dividendamount cashamount cash div value",
    "days": "dte daystoexpiry daystoexpiration daystomaturity",
    "day_count": "daycountconvention daycountbasis daycounter dcc daybasis",
    "margining": "marginstyle margintype marginingstyle premiumstyle premiummargining",
    "underlying_type": "underlyingkind optionon exerciseinto",
    "currency": "ccy curr cur crncy currencycode quotecurrency quoteccy strikecurrency strikeccy",
    "pair": "currencypair ccypair fxpair cross",
    "symbol": "contractsymbol optionsymbol occsymbol osisymbol occ osi",
    "last_trade": "lasttradedate lasttradetime",
}
# Names that often mean something else, and so give way to any other name for the column.
_WEAK = {"underlying", "date", "tradedate", "yield", "dividend", "div", "years", *"sktrq"}
_WEAK |= {"datetime", "timestamp", "time", "tenor", "exp", "pc", "contracttype", "downloaddate"}
_STALE = _ALIASES["price"].split("midpoint ")[1].split()  # weak too, from the best to the worst
# Names that count only where the column has no other, not even a weak one.
_LAST_RESORTS = {"quote_date": ("effectivedate",), "spot": ("spotrate",)}
# Beside these, any other expiry or maturity is the underlying's.
_OPTION_EXPIRY = r"opt(?:ion)?s?(?:exp(?:iry|iration)?|maturity)(?:date)?"
# Any other name with "bid" or "ask" in it is a weak one, unless it says what else it holds.
_SIDES = {"bid": "bid", "ask": "(?<!m)ask(?!et)|offer"}
_NO_PRICE = (
    "size|sz|qty|quant|amount|vol|iv|under|stock|spot|index|fut|fwd|forward|ex|time|date|cond|"
    "count|delta|spread|yield|rate|tick|ch(?:an)?g|lot|order|num|venue|bid.*ask|ask.*bid|^bids|^asks"
)
_NAMING = ["underlying", "underlyingsymbol", "underlyingticker", "ticker", "secid", "actsymbol"]
_NAMING += ["symbol", "root", "stock"]
_PERCENT = r"%|(?<![a-z])(?:pct|percent)\b"
_SHORT_UNITS = r"\b(?:days?|weeks?|months?|dte|[dwm]|wks?|mos?)\b"


def find_columns(
    header: Sequence[str],
    wanted: Iterable[str],
    flagged: Container[str],
    notes: Notes,
    *,
    first: bool = False,
    settle: Callable[[str, Mapping[int, float]], int] | None = None,
) -> dict[str, int]:
    """The position of each wanted column that the header has. A flag beats a weak name.

    `ColumnReader.find` passes `settle`, which chooses among several columns by their cells.
    Without it, those with an equal claim are an error, unless the `first` will do.
    """
    keys = [key_of(cell) for cell in header]
    if "rd" in keys:  # beside which it is not the risk-free rate
        keys = ["foreignrate" if key == "rf" else key for key in keys]
    found = {}
    for name in wanted:
        ranks = {k: rank for k, key in enumerate(keys) if (rank := _rank(name, key))}
        ranks = {k: rank for k, rank in ranks.items() if rank > 1 or name not in flagged}
        if settle and len(ranks) > 1:
            found[name] = settle(name, ranks)
            continue
        best = [k for k, rank in ranks.items() if rank == max(ranks.values())]
        if len(best) > 1 and not first:
            raise undecided(name, header, best)
        if best:
            found[name] = best[0]
            if len(ranks) > 1:
                notes.append(f"several columns could be {name}; took {quoted(header[best[0]])}")
            elif ranks[best[0]] <= 1 and len(keys[best[0]]) > 1:
                notes.append(f"took the column {quoted(header[best[0]])} as {name}")
    return found


def undecided(name: str, header: Sequence[str], positions: Sequence[int]) -> FileError:
    """The error for columns with an equal claim to one field."""
    rivals = " and ".join(f"{quoted(header[k])} ({k + 1})" for k in sorted(positions)[:8])
    advice = f"choose by name or number, as in {name_column(name, str(positions[0] + 1))}"
    return FileError(f"the columns {rivals} could each be {name}; {advice}")


def find_underlying(header: Sequence[str], cells: pl.DataFrame) -> int | None:
    """The position of the column that names each row's underlying."""
    keys = [key_of(cell) for cell in header]
    for position in (keys.index(name) for name in _NAMING if name in keys):
        if cells.dtypes[position].is_nested() or cells.dtypes[position] in (pl.Binary, pl.Duration):
            continue
        # "Underlying" and "stock" also head columns of prices.
        texts = cells.to_series(position).head(1000).cast(pl.String, strict=False)
        words = texts.str.contains(r"^\W*\p{L}").sum()
        if keys[position] not in ("underlying", "stock") or words > texts.count() / 2:
            return position
    return None


def underlying_names(cells: pl.Series) -> pl.Series:
    """Names as they are compared: in capitals, and without the mark that some put on an index."""
    return tidy(cells).str.to_uppercase().str.replace(r"^[\^$._]", "")


def underlying_name(name: str) -> str:
    """One underlying's name as it is compared: in capitals, and without an index's mark."""
    return underlying_names(pl.Series([name]))[0] or ""


def without(header: Sequence[str], *positions: int | None) -> list[str]:
    """The header with some columns' names blanked, so that they match nothing."""
    return ["" if k in positions else cell for k, cell in enumerate(header)]


def names_plainly(header: Sequence[str], name: str) -> bool:
    """Whether a column has one of the names that can only mean `name`."""
    return any(_rank(name, key_of(cell)) > 1 for cell in header)


def header_score(wanted: Iterable[str], cells: Sequence[str]) -> int:
    """How many of the wanted columns a row names."""
    keys = {key_of(cell) for cell in cells}
    return sum(any(_rank(name, key) for key in keys) for name in wanted)


def says_percent(cell: str) -> bool:
    """Whether a column's name gives its unit as percent."""
    return re.search(_PERCENT, cell.casefold()) is not None


def says_basis_points(cell: str) -> bool:
    """Whether a column's name gives its unit as basis points."""
    return re.search(r"\b(?:bps?|basis points)\b", cell.casefold()) is not None


def says_money(cell: str) -> bool:
    """Whether a column's name gives its unit as a currency."""
    return re.search("[$€£¥]", cell) is not None


def says_short_unit(cell: str) -> bool:
    """Whether a column's name gives its unit as days, weeks or months."""
    return re.search(_SHORT_UNITS, cell.casefold()) is not None


def key_of(cell: str) -> str:
    """A column's name without case, spaces, punctuation or any remark in brackets."""
    text = unicodedata.normalize("NFKC", cell).casefold().strip()
    text = text[1:-1] if re.fullmatch(r"\[[^\[\]]*\]", text) else text
    return re.sub(rf"\(.*\)|\[.*\]|{_PERCENT}|[\W_]", "", text[:200])


@lru_cache(maxsize=2**14)
def _rank(name: str, key: str) -> float:
    """How well a key names a column: 3 as ours, 2 as a synonym, up to 1 weakly, 0 not at all."""
    if name == "expiry" and re.fullmatch(_OPTION_EXPIRY, key):
        return 4
    if key in _LAST_RESORTS.get(name, ()):
        return 0.5
    if key == name.replace("_", "").casefold():
        return 3
    if name == "price" and key in _STALE:
        return 1 - _STALE.index(key) / 100
    if key in _ALIASES.get(name, "").split():
        return 1 if key in _WEAK else 2
    return bool(name in _SIDES and re.search(_SIDES[name], key) and not re.search(_NO_PRICE, key))
