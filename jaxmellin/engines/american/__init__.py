"""American options under Black-Scholes, by the exercise boundary.

The price is the European one plus an early-exercise premium, which is an integral over time along
the boundary (Frontczak 2010, 5.47). Every call and put reduces to a `UnitPut`, with strike 1 and
expiry 1. A method finds that put's boundary, and `premium.py` integrates along it.

Throughout, r is the rate, q the dividend yield, σ the vol, and B(τ) the boundary with τ left to
run. A boundary's depth is ln(B(0) / B(τ)). Bare equation numbers are those of Frontczak (2010).
"""
