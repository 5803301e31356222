"""Polynomial interpolation on fixed nodes."""

import numpy as np
from jax import Array

from jaxmellin.numerics.quadrature import Table


def lagrange_basis(nodes: Table, points: Table) -> Table:
    """Every Lagrange polynomial of `nodes` at `points`; the last axis counts the nodes."""
    gaps = points[..., None] - nodes
    products = [np.delete(gaps, k, axis=-1).prod(axis=-1) for k in range(len(nodes))]
    return np.stack(products, axis=-1) * _barycentric_weights(nodes)


def local_basis(nodes: Table, points: Table, width: int) -> Table:
    """Like `lagrange_basis`, but each point uses only the `width` rising nodes around it.

    Points before the first node lie on the line through the first two.
    """
    basis = np.zeros((*points.shape, len(nodes)))
    for index, point in np.ndenumerate(points):
        used = 2 if point < nodes[0] else min(width, len(nodes))
        first = np.clip(np.searchsorted(nodes, point) - used // 2, 0, len(nodes) - used)
        near = slice(first, first + used)
        basis[index][near] = lagrange_basis(nodes[near], np.asarray(point))
    return basis


def interpolate(nodes: Table, values: Array, points: Array) -> Array:
    """The polynomial through `values[k]` at `nodes[k]`, evaluated at `points`.

    This is Lagrange's product form, nested. Unlike a change to Chebyshev coefficients it
    stays accurate when the nodes leave one end of the interval empty, and unlike the
    barycentric form it has no division.
    """
    weights = _barycentric_weights(nodes).tolist()
    product = points - float(nodes[0])
    total = weights[0] * values[0]
    for k in range(1, len(nodes)):
        gap = points - float(nodes[k])
        total = total * gap + (weights[k] * values[k]) * product
        product = product * gap
    return total


def _barycentric_weights(nodes: Table) -> Table:
    weights: Table = 1 / (nodes[:, None] - nodes + np.eye(len(nodes))).prod(axis=1)
    return weights
