"""Finite differences under Black-Scholes: dividends, curves, Bermudans and two boundaries.

On nodes that drift with the log spot x, the discounted value V solves the heat equation ∂V/∂t + ½σ²
∂²V/∂x² = 0. It is stepped back from expiry by an explicit stencil over seven nodes, which matches
six moments of the normal distribution. After each step an American value is raised to the payoff.
Each ex-date, pillar or date of exercise starts a new grid, onto which the values are interpolated.
See "The grid" in docs/mathematics.md.
"""
