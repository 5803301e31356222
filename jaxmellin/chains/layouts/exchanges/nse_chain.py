"""The option chain that the National Stock Exchange of India's site gives, for one expiry."""

from datetime import time

from jaxmellin.chains.layouts.base import Layout


class NSEChain(Layout):
    name = "NSE"
    marks = ("chnginoi", "ltp", "strike")
    date_order = "dmy"
    american = listed = False
    zone = "Asia/Kolkata"
    quoted_at = settles = time(15, 30)
    opens = time(9, 15)
