"""Backward induction on a grid, for cash dividends and for two exercise boundaries."""
