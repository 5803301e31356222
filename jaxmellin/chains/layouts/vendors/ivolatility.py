"""IVolatility's end-of-day files."""

from jaxmellin.chains.layouts.base import OF_A_BOOK, Layout


class IVolatility(Layout):
    name = "IVolatility"
    marks = ("optionsymbol", "callput", "date")
    # The forward is that of the vendor's own model.
    renamed = {"date": "quote_date", "forwardprice": ""}
    book_columns = OF_A_BOOK
