"""The KMeans estimator."""

import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.random import RandomState
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from gpuclust._arrays import device_of, move
from gpuclust._parameters import check_choice, check_integer, check_number
from gpuclust._progress import Report, progress_bar
from gpuclust.backends.selection import job_size, select_backend
from gpuclust.centroid import steps
from gpuclust.centroid.initialisation import INITIALISATIONS
from gpuclust.centroid.lloyd import Solution, lloyd, mean_variance, project_to_sphere
from gpuclust.centroid.space import Space
from gpuclust.data.blocks import ArrayBlocks, RowBlocks, add_up
from gpuclust.data.memory import within_memory
from gpuclust.data.validation import Matrix, check_columns, check_matrix, check_weights
from gpuclust.metrics.pairwise import DistanceJob

_TYPICAL_ITERATIONS = 30
_SINGLE_RUN_INITS = ("k-means++", "k-means||", "farthest-first")


class KMeans(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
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
        self.backend = backend

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Cluster the rows of X. `y` is ignored."""
        self._fit(X, sample_weight)
        return self

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """Fit, and return `labels_` in the kind of array that X is."""
        x = self._fit(X, sample_weight)
        with device_of(x.values):
            return x.answer(move(self.labels_, x.xp))

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """Fit, and return the distance from each row to each centre."""
        return self._transform(self._fit(X, sample_weight))

    def predict(self, X: Any) -> Any:
        """The index of each row's nearest centre; the lowest among equals."""
        x = self._check_new(X)
        with device_of(x.values):
            labels = x.xp.empty(x.n_rows, np.int32)

            def label(space: Space, blocks: ArrayBlocks, centres: np.ndarray) -> None:
                for block in blocks.blocks:
                    labels[block.span] = move(steps.nearest_labels(block, centres), x.xp)

            self._with_centres(x, None, label)
            return x.answer(labels)

    def transform(self, X: Any) -> Any:
        """The distance, not squared, from each row to each centre."""
        return self._transform(self._check_new(X))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the inertia of X around the fitted centres, so that higher is better."""

        def cost(space: Space, blocks: ArrayBlocks, centres: np.ndarray) -> float:
            return space.inertia_out(add_up(blocks.map(steps.nearest_cost, centres)))

        x = self._check_new(X)
        with device_of(x.values):
            return -self._with_centres(x, check_weights(sample_weight, x.n_rows), cost)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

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
        random = check_random_state(self.random_state)
        random_at_start = random.get_state(legacy=False)
        attempts = 0

        def attempt(budget: int) -> Solution:
            nonlocal attempts
            if attempts:  # Running out of memory must not change the answer.
                random.set_state(random_at_start)
            attempts += 1
            return self._best_run(
                space, space.blocks(backend, budget), given, n_runs, random, report
            )

        passes = n_runs * min(self.max_iter, _TYPICAL_ITERATIONS)
        with device_of(x.values), progress_bar(bool(self.verbose)) as report:
            size = job_size(x.n_rows, self.n_clusters, x.n_features, passes)
            backend = select_backend(self.backend, size, x.values)
            solution = within_memory(backend.xp, attempt)

        # Only now, so that a fit that fails leaves the last one whole.
        check_columns(self, X, x.n_features, reset=True)
        self.cluster_centers_ = space.centres_out(solution.centres)
        self.labels_ = solution.labels
        self.inertia_ = space.inertia_out(solution.inertia)
        self.n_iter_ = solution.n_iter
        self.backend_ = backend.name
        self._warn_if_clusters_are_missing()
        return x

    def _best_run(
        self,
        space: Space,
        blocks: RowBlocks,
        given: Matrix | None,
        n_runs: int,
        random: RandomState,
        report: Report,
    ) -> Solution:
        tolerance = self.tol * mean_variance(blocks) if self.tol else 0.0
        # Two runs that found one partition differ by rounding alone; the first of them stays.
        clearly = 1 - 16 * float(np.finfo(blocks.dtype).eps)
        best = None
        for _ in range(n_runs):
            run = lloyd(
                blocks,
                self._initial_centres(space, blocks, given, random, report),
                max_iter=self.max_iter,
                tolerance=tolerance,
                spherical=space.spherical,
                report=report,
            )
            if best is None or run.inertia < clearly * best.inertia:
                best = run
        assert best is not None
        return best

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

    def _check_new(self, X: Any) -> Matrix:
        check_is_fitted(self)
        x = check_matrix(X)
        check_columns(self, X, x.n_features, reset=False)
        return x

    def _warn_if_clusters_are_missing(self) -> None:
        in_use = np.zeros(self.n_clusters, bool)
        in_use[self.labels_] = True
        if not in_use.all():
            warnings.warn(
                f"Number of distinct clusters ({in_use.sum()}) found smaller than n_clusters "
                f"({self.n_clusters}). Possibly due to duplicate points in X.",
                ConvergenceWarning,
                stacklevel=4,
            )

    def _transform(self, x: Matrix) -> Any:
        centres = check_matrix(self.cluster_centers_, "cluster_centers_")
        job = DistanceJob(x, centres, self.metric, {}, self.backend)
        return job.distances(slice(0, x.n_rows), "Use predict, or transform fewer rows at a time.")

    def _with_centres(
        self,
        x: Matrix,
        weights: np.ndarray | None,
        work: Callable[[Space, ArrayBlocks, np.ndarray], Any],
    ) -> Any:
        """One pass of `work` over new rows."""
        centres = check_matrix(self.cluster_centers_, "cluster_centers_")
        space = Space.of(x.as_wide_as(centres), weights, self.metric, centres)
        size = job_size(x.n_rows, centres.n_rows, x.n_features)
        backend = select_backend(self.backend, size, x.values)
        return within_memory(
            backend.xp,
            lambda budget: work(
                space, space.blocks(backend, budget, single_pass=True), space.centres_in(centres)
            ),
        )
