"""Fit a `Surface` inside the quotes' spreads, free of arbitrage.

At each expiry, spot over forward is a discrete law on some `nodes`, times one lognormal factor, as
in the SANOS of Buehler and others. Prices are linear in that law. It has no butterfly
arbitrage if its weights are positive, and no calendar arbitrage if the laws rise in convex order.
So the fit is one convex `programme`, which `interior_point` solves and differentiates. `blocks`
groups the quotes by expiry, `fitting` joins the steps, and `arbitrage` names the quotes that no
surface can match.
"""
