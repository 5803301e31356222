"""Implied volatility: the Black-Scholes vol at which an engine gives a quoted price.

`black.py` inverts Black's formula by Householder steps, and `digital.py` solves a quadratic. Any
other engine is inverted by the secant method in `secant.py`. `bounds.py` finds the quotes that no
vol gives.
"""
