"""The `init` and `n_init` of a k-means estimator."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import RandomState
from scipy.sparse import issparse

from gpuclust._parameters import check_choice, check_enough_rows, check_integer
from gpuclust._progress import Report
from gpuclust.centroid.initialisation import INITIALISATIONS, initial_centres
from gpuclust.centroid.lloyd import project_to_sphere
from gpuclust.centroid.space import Space
from gpuclust.data.blocks import RowBlocks
from gpuclust.data.validation import Matrix, check_matrix

_SINGLE_RUN_INITS = ("k-means++", "k-means||", "farthest-first")


@dataclass(frozen=True)
class Start:
    init: Any
    k: int
    n_runs: int
    given: Matrix | None

    @classmethod
    def of(cls, init: Any, n_init: Any, n_clusters: Any, x: Matrix, n_random_runs: int) -> "Start":
        k = check_integer("n_clusters", n_clusters)
        check_enough_rows(x.n_rows, "n_clusters", k)
        if n_init != "auto":
            check_integer('n_init, if not "auto",', n_init)
        if isinstance(init, str):
            check_choice("init", init, INITIALISATIONS)
        if isinstance(init, str) or callable(init):
            usual = 1 if init in _SINGLE_RUN_INITS else n_random_runs
            return cls(init, k, usual if n_init == "auto" else int(n_init), None)
        if n_init not in ("auto", 1):
            warnings.warn(
                "Explicit initial center position passed: performing only one init instead of "
                f"n_init={n_init}.",
                RuntimeWarning,
                stacklevel=4,
            )
        return cls(init, k, 1, _check_centres(init, k, x))

    def centres(
        self, space: Space, blocks: RowBlocks, random: RandomState, report: Report
    ) -> np.ndarray:
        given = self.given
        if callable(self.init):
            given = _check_centres(
                self.init(space.x.values, self.k, random_state=random), self.k, space.x
            )
        if given is not None:
            return space.centres_in(given)
        centres = initial_centres(self.init, blocks, self.k, random, report)
        if space.spherical:
            return project_to_sphere(centres, blocks.take(np.array([0])))
        return centres


def _check_centres(centres: Any, k: int, x: Matrix) -> Matrix:
    centres = centres.compute() if hasattr(centres, "compute") else centres
    checked = check_matrix(centres.toarray() if issparse(centres) else centres, "init")
    if checked.values.shape != (k, x.n_features):
        raise ValueError(
            f"init has shape {checked.values.shape}, and must have one row for each cluster "
            f"and the columns of X: {(k, x.n_features)}."
        )
    return checked
