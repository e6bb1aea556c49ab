"""The units in which k-means works, and the way back to the caller's."""

import math
from dataclasses import dataclass

import numpy as np

from gpuclust._arrays import to_host
from gpuclust.backends.protocol import Backend
from gpuclust.data.blocks import ArrayBlocks
from gpuclust.data.precision import working_precision
from gpuclust.data.preparation import Preparation, unit_rows
from gpuclust.data.validation import Matrix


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
        if weights is not None:
            exponent = math.frexp(weights.max())[1]
            weights = np.ldexp(weights, -exponent).astype(prepare.dtype, copy=False)
        return cls(x, prepare, spherical, weights, exponent)

    @property
    def weight_unit(self) -> float:
        """What a weight of 1 here is for the caller."""
        return 2.0 ** min(self.weight_exponent, 900)

    def blocks(self, backend: Backend, budget: int, single_pass: bool = False) -> ArrayBlocks:
        return ArrayBlocks(
            self.x.values, self.prepare, backend, budget, self.weights, single_pass=single_pass
        )

    def centres_in(self, centres: Matrix) -> np.ndarray:
        if self.spherical:
            check_directions(centres)
        return self.prepare(to_host(centres.values))

    def centres_out(self, centres: np.ndarray) -> np.ndarray:
        return (centres / self.prepare.scale).astype(self.x.magnitude.dtype)

    def inertia_out(self, inertia: float) -> float:
        # Between unit rows, 1 - cos is half the squared distance.
        exponent = self.weight_exponent - 2 * round(math.log2(self.prepare.scale)) - self.spherical
        with np.errstate(over="ignore", under="ignore"):
            return float(np.ldexp(inertia, exponent))


def check_directions(matrix: Matrix) -> None:
    row = matrix.first_row_where(lambda rows: (rows == 0).all(axis=1))
    if row is not None:
        raise ValueError(
            f'Row {row} of {matrix.name} is all zeros, so has no direction for metric="cosine". '
            'Drop such rows, or use metric="euclidean".'
        )
