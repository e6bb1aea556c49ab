"""The KMeans estimator."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from numpy.random import RandomState

from gpuclust._parameters import check_choice, check_flag, check_integer, check_number
from gpuclust._progress import Report
from gpuclust.centroid.initialisation import INITIALISATIONS
from gpuclust.centroid.lloyd import Lloyd, Solution, project_to_sphere
from gpuclust.centroid.model import TYPICAL_ITERATIONS, CentreModel
from gpuclust.centroid.refinement import refine
from gpuclust.centroid.space import Space
from gpuclust.data.blocks import RowBlocks
from gpuclust.data.validation import Matrix, check_matrix, check_weights

_SINGLE_RUN_INITS = ("k-means++", "k-means||", "farthest-first")


class KMeans(CentreModel):
    """k-means clustering, with scikit-learn's interface.

    Parameters
    ----------
    n_clusters : int, default=8
    init : str, array of shape (n_clusters, n_features) or callable, default="k-means++"
        "k-means++" (greedy), "k-means||", "random" (rows), "farthest-first" or
        "random-partition". A callable is called as `init(X, n_clusters, random_state=...)`.
    n_init : int or "auto", default="auto"
        Runs from different centres, of which the least inertia is kept. "auto" is 10 for
        "random", "random-partition" and a callable, otherwise 1.
    max_iter : int, default=300
    tol : float, default=1e-4
        A run stops when no label changes, or when the centres' squared moves sum to at most
        `tol` times the columns' mean variance.
    verbose : bool, default=False
        Show a progress bar on standard error.
    random_state : int, RandomState or None
    copy_x, algorithm
        Accepted as in scikit-learn. X is never changed, and pruning is automatic.
    metric : {"euclidean", "cosine"}, default="euclidean"
        "cosine" clusters the rows' directions around centres of length 1.
    refine : bool, default=False
        Then move centres from where they help least to where the error is largest, while the
        inertia falls. It is never worse than the plain fit, and costs at most ten of those.
    backend : {"auto", "cuda", "numba", "numpy"}, optional

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
    labels_ : ndarray of shape (n_samples,)
    inertia_ : float
        The weighted sum of squared distances to the centres; for "cosine", of cosine distances.
    n_iter_ : int
    backend_ : str
        The backend that ran the fit.
    n_features_in_, feature_names_in_
        As in scikit-learn.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: Any = "k-means++",
        n_init: int | str = "auto",
        max_iter: int = 300,
        tol: float = 1e-4,
        verbose: int = 0,
        random_state: Any = None,
        copy_x: bool = True,
        algorithm: str = "lloyd",
        metric: str = "euclidean",
        refine: bool = False,
        backend: str | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose
        self.random_state = random_state
        self.copy_x = copy_x
        self.algorithm = algorithm
        self.metric = metric
        self.refine = refine
        self.backend = backend

    @property
    def _metric(self) -> str:
        return self.metric

    def _fit(self, X: Any, sample_weight: Any) -> Matrix:
        self._check_parameters()
        x = check_matrix(X)
        if x.n_rows < self.n_clusters:
            raise ValueError(f"n_samples={x.n_rows} should be >= n_clusters={self.n_clusters}.")
        given = None
        if not isinstance(self.init, str) and not callable(self.init):
            given = self._check_centres(self.init, x)
        space = Space.of(x, check_weights(sample_weight, x.n_rows), self.metric, given)
        n_runs = self._count_runs()
        n_passes = n_runs * min(self.max_iter, TYPICAL_ITERATIONS) * self.n_clusters
        self._solve(X, space, n_passes, partial(self._best_run, space, given, n_runs))
        self._warn_if_clusters_are_missing()
        return x

    def _best_run(
        self,
        space: Space,
        given: Matrix | None,
        n_runs: int,
        blocks: RowBlocks,
        random: RandomState,
        report: Report,
    ) -> Solution:
        search = Lloyd.scaled(blocks, self.max_iter, self.tol, space.spherical, report)
        starts = (
            self._initial_centres(space, blocks, given, random, report) for _ in range(n_runs)
        )
        best = search.best_of(starts)
        return refine(search, best, random) if self.refine else best

    def _initial_centres(
        self,
        space: Space,
        blocks: RowBlocks,
        given: Matrix | None,
        random: RandomState,
        report: Report,
    ) -> np.ndarray:
        if callable(self.init):
            chosen = self.init(space.x.values, self.n_clusters, random_state=random)
            given = self._check_centres(chosen, space.x)
        if given is not None:
            return space.centres_in(given)
        centres = INITIALISATIONS[self.init](blocks, self.n_clusters, random, report)
        if space.spherical:
            return project_to_sphere(centres, blocks.take(np.array([0])))
        return centres

    def _check_parameters(self) -> None:
        check_integer("n_clusters", self.n_clusters)
        check_integer("max_iter", self.max_iter)
        check_number("tol", self.tol)
        check_choice("algorithm", self.algorithm, ("lloyd", "elkan"))
        check_choice("metric", self.metric, ("euclidean", "cosine"))
        check_flag("refine", self.refine)
        if isinstance(self.init, str):
            check_choice("init", self.init, INITIALISATIONS)
        if self.n_init != "auto":
            check_integer('n_init, if not "auto",', self.n_init)

    def _count_runs(self) -> int:
        if isinstance(self.init, str) or callable(self.init):
            if self.n_init == "auto":
                return 1 if self.init in _SINGLE_RUN_INITS else 10
            return int(self.n_init)
        if self.n_init not in ("auto", 1):
            warnings.warn(
                "Explicit initial center position passed: performing only one init in KMeans "
                f"instead of n_init={self.n_init}.",
                RuntimeWarning,
                stacklevel=4,
            )
        return 1

    def _check_centres(self, centres: Any, x: Matrix) -> Matrix:
        checked = check_matrix(centres, "init")
        if checked.values.shape != (self.n_clusters, x.n_features):
            raise ValueError(
                f"init has shape {checked.values.shape}, and must have one row for each cluster "
                f"and the columns of X: {(self.n_clusters, x.n_features)}."
            )
        return checked
