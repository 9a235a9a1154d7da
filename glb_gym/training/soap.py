"""SOAP: Adam in the eigenbasis of each gradient's row and column covariances.

It is the optimiser of Vyas and others (2024). An update costs far less than the episodes behind
it, so an optimiser that needs fewer of them pays. Neither torch nor Stable-Baselines3 has one.
"""

from typing import NamedTuple

import numpy as np

_MOMENTUM, _MEMORY = 0.9, 0.98
_REFRESH = 10  # Updates between two eigendecompositions.


class Moments(NamedTuple):
    """The optimiser's state for one M×K matrix.

    Attributes:
        mean: M×K, the gradient's running mean.
        square: M×K, the running mean of its square in the eigenbasis.
        rows: M×M, a running sum of G·Gᵀ.
        columns: K×K, a running sum of Gᵀ·G.
        row_basis: The eigenvectors of `rows`.
        column_basis: The eigenvectors of `columns`.
    """

    mean: np.ndarray
    square: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    row_basis: np.ndarray
    column_basis: np.ndarray


def new_moments(rows: int, columns: int) -> Moments:
    """Return the state before the first update."""
    squares = [np.zeros((size, size)) for size in (rows, columns, rows, columns)]
    return Moments(np.zeros((rows, columns)), np.zeros((rows, columns)), *squares)


def direction(moments: Moments, gradient: np.ndarray, earlier: int) -> np.ndarray:
    """Take in a gradient after so many `earlier` ones, and return the step at a rate of 1."""
    mean, square, rows, columns, row_basis, column_basis = moments
    mean += (1 - _MOMENTUM) * (gradient - mean)
    rows[...] = _MEMORY * rows + gradient @ gradient.T
    columns[...] = _MEMORY * columns + gradient.T @ gradient
    if earlier < _REFRESH or earlier % _REFRESH == 0:
        row_basis[...], column_basis[...] = np.linalg.eigh(rows)[1], np.linalg.eigh(columns)[1]
    square += (1 - _MEMORY) * ((row_basis.T @ gradient @ column_basis) ** 2 - square)
    rotated = row_basis.T @ mean @ column_basis / (1 - _MOMENTUM ** (earlier + 1))
    scaled = rotated / (np.sqrt(square / (1 - _MEMORY ** (earlier + 1))) + 1e-8)
    return -row_basis @ scaled.clip(-2, 2) @ column_basis.T
