"""Alpha Vantage's historical options, which have no spot."""

from jaxmellin.chains.layouts.base import OF_A_BOOK, Layout


class AlphaVantage(Layout):
    name = "Alpha Vantage"
    marks = ("contractid", "expiration", "mark", "date")
    renamed = {"date": "quote_date", "pricedate": ""}
    date_order = None
    book_columns = OF_A_BOOK
