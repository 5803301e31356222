"""A page as one HTML file that needs nothing else."""

import base64
import io

import jinja2
import matplotlib
from matplotlib.figure import Figure


def filled(template: str, **values: object) -> str:
    """One of this folder's templates, with all text escaped."""
    loader = jinja2.PackageLoader("jaxmellin.reports", ".")
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    return pages.get_template(template).render(**values)


def image(figure: Figure) -> str:
    """A figure as the data URL of an SVG, which is the same on every run."""
    stream = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "jaxmellin"}):
        figure.savefig(stream, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(stream.getvalue()).decode()}"
