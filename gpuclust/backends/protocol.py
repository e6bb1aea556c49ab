"""What an algorithm may ask of a backend.

A backend is a package with the names of `Backend`. Arrays belong to its `xp`, are C-contiguous,
finite, and of one float type, in a range where squares neither overflow nor vanish (see
`data.precision`). `weights` is None where every row counts once. No primitive changes its inputs,
and none depends on thread count or scheduling.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from gpuclust._arrays import Array

SEGMENT_ROWS = 1024
"""Seeding costs come back as one sum for each run of this many rows."""

MAX_CANDIDATES = 16
"""The most candidates that one call of `Seeding.costs` compares."""

FormulaName = Literal[
    "sqeuclidean", "euclidean", "seuclidean", "manhattan", "chebyshev", "minkowski", "hamming"
]


@dataclass(frozen=True, eq=False)
class Formula:
    """A distance that kernels compute. `metrics.definitions` builds every metric from these."""

    name: FormulaName
    p: float = 2.0
    """The exponent of "minkowski"."""
    scales: np.ndarray | None = None
    """For "seuclidean": a host array of factors, one for each column's differences."""


class Assignment(Protocol):
    """The nearest centre of each row of one block, kept up to date as the centres move."""

    @property
    def labels(self) -> Array:
        """int32, one for each row; -1 before the first update. Ties go to the lowest index."""

    def update(self, rows: Array, centres: Array) -> Array:
        """Relabel the rows, and return the number of changed labels as an array of one int64.

        Each call gets the same rows and the same number of centres.
        """


class Seeding(Protocol):
    """Each row's squared distance to the nearest centre chosen so far."""

    @property
    def nearest(self) -> Array:
        """Infinite at the start. The caller may write to it."""

    def costs(self, rows: Array, weights: Array | None, candidates: Array) -> Array:
        """float64 [segments, candidates]: the weighted sum of `nearest`, were each one chosen."""

    def accept(self, rows: Array, choice: int) -> None:
        """Lower `nearest` for one of the candidates of the last call of `costs`."""


class Backend(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def xp(self) -> Any:
        """`numpy` or `cupy`: where arrays live, and what does the light work between kernels."""

    @property
    def Assignment(self) -> Callable[[int, int], Assignment]:
        """Called with the number of rows, and the bytes it may keep to speed up later updates."""

    @property
    def Seeding(self) -> Callable[[int, np.dtype, int], Seeding]:
        """Called with the number of rows, their type, and the bytes it may keep to save time."""

    def distance_tile(self, x: Array, y: Array, formula: Formula, out: Array) -> None:
        """Fill `out[i, j]` with the distance from `x[i]` to `y[j]`."""

    def label_distances(self, rows: Array, centres: Array, labels: Array) -> Array:
        """The squared distance from each row to `centres[label]`."""

    def cluster_sums(
        self, rows: Array, weights: Array | None, centres: Array, labels: Array
    ) -> Array:
        """float64 [k, d + 1]: for each cluster, the sum of weight * (row - centre), then of weight.

        Offsets from the centre keep their digits far from the origin, as raw sums would not.
        """
