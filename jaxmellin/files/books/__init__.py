"""Books of options: one contract a row, with its market and its parameters."""
