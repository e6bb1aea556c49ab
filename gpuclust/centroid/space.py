"""The units in which k-means works, and the way back to the caller's."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from gpuclust._arrays import to_host
from gpuclust.backends.selection import job_size
from gpuclust.data.blocks import RowBlocks
from gpuclust.data.precision import FLOAT64, working_precision
from gpuclust.data.preparation import Preparation, unit_rows
from gpuclust.data.sources import with_blocks
from gpuclust.data.sparse import SparseMatrix
from gpuclust.data.validation import Matrix

Result = TypeVar("Result")


@dataclass(frozen=True)
class Space:
    """Rows in a safe range, or on the unit sphere for cosine, with weights of at most 1."""

    x: Matrix
    prepare: Preparation
    spherical: bool
    weights: np.ndarray | None
    weight_exponent: int

    @classmethod
    def of(
        cls, x: Matrix, weights: np.ndarray | None, metric: str, centres: Matrix | None = None
    ) -> "Space":
        """`centres`, where they are known, must fit the range too."""
        spherical = metric == "cosine"
        if spherical:
            check_directions(x)
            prepare = Preparation(x.magnitude.dtype, transform=unit_rows)
        else:
            largest = max(x.magnitude.largest, centres.magnitude.largest if centres else 0)
            magnitude = x.magnitude._replace(largest=largest).ignoring_tiny()
            prepare = Preparation(*working_precision(magnitude))
        exponent = 0
        if isinstance(x, SparseMatrix):
            prepare = replace(prepare, dtype=FLOAT64)
        if weights is not None:
            exponent = math.frexp(float(weights.max()))[1]
            weights = np.ldexp(weights, -exponent).astype(prepare.dtype, copy=False)
        return cls(x, prepare, spherical, weights, exponent)

    @property
    def weight_unit(self) -> float:
        """What a weight of 1 here is for the caller."""
        return 2.0 ** min(self.weight_exponent, 900)

    def run(
        self,
        backend_name: str | None,
        n_passes: int,
        job: Callable[[RowBlocks], Result],
        **options: Any,
    ) -> tuple[Result, str]:
        """`job(blocks)` and its backend's name. `n_passes` counts one for each centre."""
        size = job_size(self.x.n_rows, n_passes, self.x.cost_per_row)
        return with_blocks(self.x, self.prepare, self.weights, backend_name, size, job, **options)

    def centres_in(self, centres: Matrix) -> np.ndarray:
        if self.spherical:
            check_directions(centres)
        return self.prepare(to_host(centres.values))

    def centres_out(self, centres: np.ndarray) -> np.ndarray:
        return (centres / self.prepare.scale).astype(self.x.magnitude.dtype)

    def distances_out(self, squares: np.ndarray) -> np.ndarray:
        return squares / 2 if self.spherical else np.sqrt(squares) / self.prepare.scale

    def inertia_out(self, inertia: float) -> float:
        # Between unit rows, 1 - cos is half the squared distance.
        exponent = self.weight_exponent - 2 * round(math.log2(self.prepare.scale)) - self.spherical
        with np.errstate(over="ignore", under="ignore"):
            return float(np.ldexp(inertia, exponent))


def check_directions(matrix: Matrix) -> None:
    row = matrix.first_zero_row()
    if row is not None:
        raise ValueError(
            f'Row {row} of {matrix.name} is all zeros, so has no direction for metric="cosine". '
            'Drop such rows, or use metric="euclidean".'
        )
