"""Heston prices beside QuantLib's `ExponentialFittingHestonEngine`."""

import jax
import numpy as np

import jaxmellin as jm
from benchmarks import quantlib
from benchmarks.measure import print_table, race, timed
from benchmarks.reference import heston_prices
from benchmarks.workloads import Book, heston_surface, wide_heston


def compare() -> None:
    """Largest absolute error and microseconds an option, at the default accuracy."""
    surface = heston_surface()
    body = [
        _line("Surface", surface),
        _line("Surface as a shuffled list", _as_list(surface, 1.0)),
        _line("Surface, v0 differing by row", _as_list(surface, np.linspace(0.8, 1.2, 1000))),
        _line("Wide Heston", wide_heston(2048, seed=3)),
    ]
    header = ["workload", "Error", "QuantLib", "µs", "QuantLib µs", "Ratio", "Greeks, in prices"]
    print_table("Heston (compile: price / greeks)", [*header, "Compile s"], body)


def _as_list(book: Book, v0_factor: float | np.ndarray) -> Book:
    leaves, structure = jax.tree.flatten(book)
    order = np.random.default_rng(0).permutation(1000)
    flat = jax.tree.unflatten(structure, [x.ravel()[order] for x in np.broadcast_arrays(*leaves)])
    return flat._replace(model=jm.Heston(**vars(flat.model) | {"v0": flat.model.v0 * v0_factor}))


def _line(name: str, book: Book) -> list[str]:
    arrays = jax.device_put(book)
    price, greeks, peer = race(
        timed(jm.price, *arrays),
        timed(jm.greeks, *arrays),
        lambda: quantlib.value(quantlib.heston_options(book))[1],
    )
    truth = heston_prices(book)
    each = price.run / len(truth)
    return [
        name,
        f"{np.abs(jm.price(*arrays).ravel() - truth).max():.1e}",
        f"{np.nanmax(np.abs(quantlib.value(quantlib.heston_options(book))[0] - truth)):.1e}",
        f"{each * 1e6:.1f}",
        f"{peer.run * 1e6:.0f}",
        f"{peer.run / each:.1f}×",
        f"{greeks.run / price.run:.1f}",
        f"{price.compile:.0f} / {greeks.compile:.0f}",
    ]
