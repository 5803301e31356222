"""The method object of the grid."""

from jaxmellin.engines.settings import Method


class FiniteDifference(Method):
    """Step the value back from expiry on a grid in the log spot, for calls and puts.

    It is the default wherever there are cash dividends or two exercise boundaries, for American
    options with curves, and for Bermudan ones.

    Attributes:
        nodes: Points in the spot. The cost grows as their cube, and so does the accuracy.
    """

    nodes: int | None = None

    _presets = {"fast": {"nodes": 129}, "standard": {"nodes": 257}, "high": {"nodes": 641}}
    _counts = {"nodes": (33, 4097)}
