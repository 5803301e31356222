"""Polynomial interpolation on fixed nodes."""

import jax
import numpy as np

from jaxmellin.numerics import linear
from jaxmellin.numerics.quadrature import Constants
from jaxmellin.numerics.shapes import NodeRows

_STRETCH = 4  # on an interval of this length, products of gaps stay near 1


def lagrange_basis(nodes: Constants, points: Constants) -> Constants:
    """Every Lagrange polynomial of `nodes` at `points`; the last axis counts the nodes."""
    gaps = points[..., None] - nodes
    products = [np.delete(gaps, k, axis=-1).prod(axis=-1) for k in range(len(nodes))]
    return np.stack(products, axis=-1) * _barycentric_weights(nodes)


def local_basis(nodes: Constants, points: Constants, width: int) -> Constants:
    """The Lagrange polynomials at each point, of only the `width` rising nodes around it.

    The last axis counts all the nodes. Points before the first lie on the line through the first
    two.
    """
    basis = np.zeros((*points.shape, len(nodes)))
    for index, point in np.ndenumerate(points):
        used = 2 if point < nodes[0] else min(width, len(nodes))
        first = np.clip(np.searchsorted(nodes, point) - used // 2, 0, len(nodes) - used)
        near = slice(first, first + used)
        basis[index][near] = lagrange_basis(nodes[near], np.asarray(point))
    return basis


def divided_differences(nodes: Constants, values: NodeRows) -> NodeRows:
    """The coefficients of the polynomial through `values[node, batch]`, for `interpolate`.

    The first is the value at the last node.
    """
    order, table = _leja_order(nodes), np.zeros((len(nodes), len(nodes)))
    for k in range(len(nodes)):
        table[k, order[: k + 1]] = _barycentric_weights(_STRETCH * nodes[order[: k + 1]])
    return linear.transform(table, values)


def interpolate(nodes: Constants, coefficients: NodeRows, points: NodeRows) -> NodeRows:
    """The polynomial with these `divided_differences` at `points`, in Newton's form.

    Unlike a change to Chebyshev coefficients it stays accurate when the nodes leave one end of the
    interval empty, and unlike the barycentric form it has no division.
    """
    *rest, total = jax.lax.split(coefficients, [1] * len(nodes))
    stretched, ordered = _STRETCH * points, _STRETCH * nodes[_leja_order(nodes)]
    for coefficient, node in zip(rest[::-1], ordered[-2::-1].tolist(), strict=True):
        total = total * (stretched - node) + coefficient
    return total


def _leja_order(nodes: Constants) -> list[int]:
    """An order of the nodes that keeps Newton's form stable.

    It starts from the last node, and each next is the farthest from those before.
    """
    order = [len(nodes) - 1]
    while len(order) < len(nodes):
        order.append(int(abs(nodes[:, None] - nodes[order]).prod(axis=1).argmax()))
    return order


def _barycentric_weights(nodes: Constants) -> Constants:
    """For each node, one over the product of its gaps to the others."""
    return 1 / (nodes[:, None] - nodes + np.eye(len(nodes))).prod(axis=1)
