"""Gauss rules on [0, 1], built in NumPy while a program is traced."""

import math

import numpy as np
from numpy.typing import NDArray

Constants = NDArray[np.float64]


def gauss_jacobi(count: int, right: float = 0.0, left: float = 0.0) -> tuple[Constants, Constants]:
    """Nodes and weights for the weight function (1 - x)^right x^left on [0, 1].

    The defaults give Gauss-Legendre. The method is Golub and Welsch's: the nodes are the
    eigenvalues of the recurrence's tridiagonal matrix.
    """
    total = right + left
    k = np.arange(1, count)
    s = 2 * k + total
    diagonal = np.append((left - right) / (total + 2), (left**2 - right**2) / (s * (s + 2)))
    beside = 2 / s * np.sqrt(k * (k + right) * (k + left) * (k + total) / (s * s - 1))
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    mass = math.gamma(right + 1) * math.gamma(left + 1) / math.gamma(total + 2)
    return (nodes + 1) / 2, mass * vectors[0] ** 2
