"""Yahoo's chains, and any other table with the symbols of listed options."""

from jaxmellin.chains.layouts.base import OF_A_BOOK, Layout


class Yahoo(Layout):
    name = "Yahoo"
    vagueness = 1
    header_names = ("contract_symbol",)
    date_order = None
    book_columns = OF_A_BOOK
