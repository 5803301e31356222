"""Error and speed beside QuantLib. Run `python -m benchmarks`."""
