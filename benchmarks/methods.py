"""Every American method on one book, beside the default at `high`."""

import warnings

import numpy as np

import jaxmellin as jm
from benchmarks.measure import print_table, timed
from benchmarks.workloads import standard_book
from jaxmellin import methods

ROWS = 128


def compare() -> None:
    """Error and cost at each method's defaults, over the rows that it covers."""
    book = standard_book(ROWS, seed=4)
    truth = jm.price(*book, accuracy="high")
    body = []
    for name in methods.__all__:
        method = getattr(methods, name)()
        with warnings.catch_warnings(action="ignore"):  # about the rows that it doesn't cover
            errors = np.abs(jm.price(*book, method=method) - truth)
            seconds = min(timed(jm.price, *book, method=method)() for _ in range(2))
        sizes = [f"{statistic(errors):.0e}" for statistic in (np.nanmax, np.nanmean)]
        body.append(
            [name, *sizes, f"{np.isfinite(errors).mean():.0%}", f"{seconds / ROWS * 1e6:.0f}"]
        )
    header = ["Method", "Largest error", "Mean error", "Rows covered", "µs"]
    print_table(f"American methods on {ROWS} rows of the standard book", header, body)
