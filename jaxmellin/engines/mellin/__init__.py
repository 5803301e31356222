"""European-style contracts under any model, by inverting the Mellin transform.

A price is the integral of the model's moment function times the payoff's transform, along a contour
in the complex plane (Frontczak 2010, 5.12 and 5.84-5.88). `integrand.py` defines the two factors,
`contour.py` lays a hyperbola through their saddle point, and `trapezoid.py` sums along it.
`inversion.py` shares that work between strikes, and refines the rule until its checks pass.
"""
