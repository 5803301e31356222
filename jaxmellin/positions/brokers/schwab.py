"""Schwab's Positions file. Its yields are of the last year's dividends, and only on shares."""

from jaxmellin.positions.brokers import Broker

BROKER = Broker(
    "Schwab",
    ({"qty", "mktval", "description"}, {"reinvestdividends", "marketvalue"}),
    {"dividendyield": "", "exdividenddate": ""},
)
