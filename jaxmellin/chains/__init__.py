"""From a chain's raw quotes to a surface that a model can be fitted to."""
