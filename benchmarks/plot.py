"""The README's plot of error against time."""

from pathlib import Path

from matplotlib.figure import Figure

Points = dict[str, tuple[float, float]]  # by label: microseconds an option, and the largest error


def save(ours: Points, theirs: Points, path: Path) -> None:
    """Draw both libraries' presets."""
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, points, colour in (("jaxmellin", ours, "#d1401f"), ("QuantLib", theirs, "#1f5fa8")):
        axes.loglog(*zip(*points.values(), strict=True), "o-", color=colour, label=name)
        for label, point in points.items():
            axes.annotate(label, point, (7, 4), textcoords="offset points", color=colour)
    axes.set(xlabel="µs an option, on one core", ylabel="Largest error at strike 100")
    axes.set_title("American options: lower and further left is better", size=11)
    axes.margins(x=0.2, y=0.12)
    axes.grid(color="0.9")
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)
