"""A plot of exercise boundaries."""

import math

from matplotlib.figure import Figure

from jaxmellin.batch.curves import Curves


def plot_boundaries(curves: Curves, title: str) -> Figure:
    """Each method's curve, between the limits at expiry and at infinity."""
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    for name, values in curves.boundaries.items():
        axes.plot(curves.times, values, label=name)
    limits = {"at expiry": (curves.at_expiry, "--"), "at infinity": (curves.perpetual, ":")}
    for name, (level, style) in limits.items():
        if math.isfinite(level):
            axes.axhline(level, color="grey", linestyle=style, label=f"limit {name}, {level:.6g}")
    axes.set(title=title, xlabel="Years to expiry", ylabel="Critical spot")
    axes.margins(x=0)
    axes.legend()
    return figure
