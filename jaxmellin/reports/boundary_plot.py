"""A plot of exercise boundaries."""

import math

from matplotlib.figure import Figure

from jaxmellin.batch.boundaries import Boundaries


def plot_boundaries(curves: Boundaries, title: str) -> Figure:
    """Each method's curve, between the limits at expiry and at infinity."""
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    for name, values in curves.boundaries.items():
        axes.plot(curves.times, values, label=name)
    for (end, level), style in zip(curves.limits.items(), ("--", ":"), strict=True):
        if math.isfinite(level):
            axes.axhline(level, color="grey", ls=style, label=f"limit at {end}, {level:.6g}")
    axes.set(title=title, xlabel="Years to expiry", ylabel="Critical spot")
    axes.margins(x=0)
    axes.legend()
    return figure
