"""Barrier options.

`engine` holds what the contract means. It asks one of three methods for the knock-out: `images`
under Black-Scholes, `on_dates` under independent increments, and otherwise `grid`.
"""
