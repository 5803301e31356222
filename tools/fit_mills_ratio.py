"""Print the coefficients of the rational functions in `jaxmellin/numerics/normal.py`.

They approximate Mills's ratio N(-x) / N'(x). The fit is linearised least squares,
reweighted by the last denominator until it measures relative error.
"""

import mpmath as mp

# The numerator's degree (the denominator has one more), and the range of x.
FITS = {"_QUICK": (7, 0, 40), "_FULL": (10, -1, 100)}
SAMPLES = 160


def fit(name: str, degree: int, low: int, high: int) -> None:
    """Print both polynomials, from the constant term up."""
    mp.mp.dps = 60
    # Chebyshev points in x / (x + 4), which spreads the samples as the curvature asks.
    first, last = (mp.mpf(x) / (x + 4) for x in (low, high))
    points = [(1 - mp.cos(mp.pi * k / SAMPLES)) / 2 for k in range(1, SAMPLES + 1)]
    shares = [first + (last - first) * point for point in points]
    xs = [4 * share / (1 - share) for share in shares]
    ratios = [mp.ncdf(-x) / mp.npdf(x) for x in xs]
    at_zero = mp.sqrt(mp.pi / 2)  # held exactly, so that the distribution is continuous
    top, bottom = [at_zero], [mp.mpf(1)]
    for _ in range(8):
        rows, right = [], []
        for x, ratio in zip(xs, ratios, strict=True):
            weight = 1 / (ratio * mp.polyval(bottom[::-1], x))
            powers = [weight * x**k for k in range(1, degree + 2)]
            rows.append(powers[:-1] + [-ratio * power for power in powers])
            right.append(weight * (ratio - at_zero))
        solution = list(mp.qr_solve(mp.matrix(rows), mp.matrix(right))[0])
        top, bottom = [at_zero, *solution[:degree]], [mp.mpf(1), *solution[degree:]]
    fitted = [mp.polyval(top[::-1], x) / mp.polyval(bottom[::-1], x) for x in xs]
    error = max(abs(fit / ratio - 1) for fit, ratio in zip(fitted, ratios, strict=True))
    print(f"# Mills's ratio to a relative {float(error):.0e} on [{low}, {high}].")
    print(f"{name} = {tuple(map(float, top)), tuple(map(float, bottom))}")


if __name__ == "__main__":
    for name, settings in FITS.items():
        fit(name, *settings)
