"""Early exercise and cash dividends under any model, by stepping back in transform space."""
