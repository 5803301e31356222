"""Tradier's option chains, as its interface returns them or as a table of those fields."""

from jaxmellin.chains.layouts.base import Layout


class Tradier(Layout):
    name = "Tradier"
    marks = ("rootsymbol", "optiontype", "expirationdate", "biddate")
    # Its type is "option" in every row, and its trade date is that of the last trade.
    renamed = {"rootsymbol": "root", "biddate": "quote_date", "type": "", "tradedate": ""}
    stamps_lag = True
