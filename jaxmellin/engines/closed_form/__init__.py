"""Prices that have a formula under Black-Scholes, and the reductions that other engines share.

European, digital and power options follow from Frontczak (2010), (5.22), and perpetual ones from
(5.73)-(5.75). Throughout, S is the spot, K the strike, T the expiry, r the rate, q the dividend
yield, σ the vol and N the standard normal distribution function.
"""
