"""Models of the underlying, one a file."""
