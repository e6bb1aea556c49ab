"""Checked rows or sparse distances: reading them, and answering in their kind."""

from typing import Any

import numpy as np
from scipy.sparse import issparse

from gpuclust._arrays import Array, device_of, move
from gpuclust.data.dissimilarity import (
    check_square,
)
from gpuclust.data.validation import Matrix

Input = Matrix | Any
"""Checked rows, or a sparse matrix in CSR form."""


def shape_of(x: Input) -> tuple[int, int]:
    return values_of(x).shape


def values_of(x: Input) -> Any:
    return x if issparse(x) else x.values


def subset_of(x: Matrix, rows: np.ndarray, precomputed: bool) -> Array:
    """These rows or, of precomputed distances, those among them."""
    if precomputed:
        check_square(x.values.shape)
    with device_of(x.values):
        placed = move(rows, x.xp)
        return x.values[placed[:, None], placed] if precomputed else x.values[placed]


def on_device_of(x: Input) -> Any:
    """A context in which the input's GPU, if it has one, is the current device."""
    return device_of(x.values if isinstance(x, Matrix) else x.data)


def answer_like(x: Input, result: np.ndarray) -> Any:
    """A host result in the kind of array that the input is."""
    if not isinstance(x, Matrix):
        return result
    with on_device_of(x):
        return x.answer(move(result, x.xp))
