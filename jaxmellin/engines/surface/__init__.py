"""Prices under a `Surface`, whose law at each expiry is a mixture of lognormals.

`smile` sums the Black prices of the mixture and inverts the sum, which gives each row's implied
vol. `european` prices calls, puts and digitals from that vol, and `early` hands it to the engines
of Black-Scholes. `power` sums its own formula.
"""
