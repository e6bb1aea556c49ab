"""The DBSCAN estimator."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted

from gpuclust._arrays import move, spans, to_host
from gpuclust._config import config_context, current_config, requested_backend, threads_of_n_jobs
from gpuclust._parameters import check_choice, check_integer, check_number
from gpuclust._progress import progress_bar
from gpuclust.backends.protocol import NO_ROW, Backend
from gpuclust.data.foreign import is_dask
from gpuclust.data.inputs import Input, answer_like, on_device_of, shape_of
from gpuclust.data.sources import check_rows
from gpuclust.data.validation import Matrix, check_columns, check_matrix, check_weights
from gpuclust.density.connectivity import NOISE, Clustering, dbscan
from gpuclust.neighbours.opening import Nearness, run_search

_COPIED_VALUES = 1 << 22


class DBSCAN(ClusterMixin, BaseEstimator):
    """Density-based clustering, with scikit-learn's interface and labels, in linear memory.

    Parameters
    ----------
    eps : float, default=0.5
        Rows at this distance or nearer are neighbours. See `gpuclust.select.suggest_eps`.
    min_samples : int, default=5
        A row is core if its neighbours and itself number, or weigh, at least this much.
    metric : str or callable, default="euclidean"
        Any metric of `gpuclust.metrics.pairwise_distances`; a function of two rows; or
        "precomputed", for a square matrix of distances, dense or sparse.
    metric_params : dict, optional
        The metric's options.
    algorithm, leaf_size
        Accepted as in scikit-learn. The search is chosen automatically.
    p : float, optional
        The exponent of "minkowski"; 2 by default.
    n_jobs : int, optional
        A positive number sets the CPU threads; otherwise they follow `set_config`.
    verbose : bool, default=False
        Show a progress bar on standard error.
    backend : {"auto", "cuda", "numba", "numpy"}, optional

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        -1 for noise. Clusters are numbered by their lowest core row, and a border row joins the
        lowest-numbered cluster that it touches.
    core_sample_indices_ : ndarray of shape (n_core_samples,)
    components_ : ndarray of shape (n_core_samples, n_features)
        A copy of the core rows of X.
    backend_ : str
        The backend that ran the fit.
    n_features_in_, feature_names_in_
        As in scikit-learn.
    """

    def __init__(
        self,
        eps: float = 0.5,
        *,
        min_samples: int = 5,
        metric: Any = "euclidean",
        metric_params: dict[str, Any] | None = None,
        algorithm: str = "auto",
        leaf_size: int = 30,
        p: float | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        backend: str | None = None,
    ) -> None:
        self.eps = eps
        self.min_samples = min_samples
        self.metric = metric
        self.metric_params = metric_params
        self.algorithm = algorithm
        self.leaf_size = leaf_size
        self.p = p
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.backend = backend

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Cluster the rows of X. `y` is ignored."""
        self._fit(X, sample_weight)
        return self

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """Fit, and return `labels_` in the kind of array that X is."""
        x = self._fit(X, sample_weight)
        return self.labels_ if is_dask(X) else answer_like(x, self.labels_)

    def predict(self, X: Any) -> Any:
        """The cluster of each row's nearest core row within eps, the lowest among equals, or -1.

        After a "precomputed" fit, X holds the distances from the new rows to all fitted rows.
        """
        check_is_fitted(self)
        nearness = Nearness(self._fitted_metric, self._fitted_options)
        x = nearness.check(X)
        check_columns(self, X, shape_of(x)[1], reset=False)
        labels = np.full(shape_of(x)[0], NOISE, np.intp)
        cores = np.asarray(self.core_sample_indices_)  # After a Dask fit, this gathers them.
        if not len(cores):
            return answer_like(x, labels)

        def label(backend: Backend, budget: int) -> None:
            clusters = np.append(np.asarray(self.labels_)[cores], NOISE)
            for nearest in search.k_nearest(1, self._fitted_eps, backend, budget):
                found = nearest.rows[:, 0]
                labels[nearest.queries] = clusters[np.where(found == NO_ROW, -1, found)]

        with on_device_of(x), threads_of_n_jobs(self.n_jobs):
            if nearness.is_precomputed:
                search = nearness.to_columns(x, cores)
            else:
                search = nearness.between(
                    x, check_matrix(np.asarray(self.components_), "components_")
                )
            run_search(search, self.backend, label)
        return answer_like(x, labels)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        precomputed = self.metric == "precomputed"
        tags.input_tags.pairwise = tags.input_tags.sparse = precomputed
        tags.input_tags.positive_only = precomputed
        return tags

    def _fit(self, X: Any, sample_weight: Any) -> Input:
        eps = check_number("eps", self.eps, positive=True)
        min_samples = check_integer("min_samples", self.min_samples)
        nearness = self._nearness()
        if is_dask(X):
            return self._fit_spread(X, sample_weight, nearness, eps)
        x = nearness.check(X)
        n_rows, n_features = shape_of(x)
        weights = check_weights(sample_weight, n_rows)

        def attempt(backend: Backend, budget: int) -> tuple[Clustering, str]:
            report("indexing", 0, 4)
            pairs = search.neighbourhoods(eps, backend, budget)
            return dbscan(
                pairs, n_rows, weights, min_samples, backend, budget, report
            ), backend.name

        threads = threads_of_n_jobs(self.n_jobs)
        with on_device_of(x), threads, progress_bar(bool(self.verbose)) as report:
            search = nearness.among(x)
            (labels, core_rows), backend_name = run_search(search, self.backend, attempt)
            components = _rows_of(x, core_rows)
            nearness = nearness.fitted_to(x)

        self._keep(X, n_features, nearness, eps, backend_name)
        self.labels_, self.core_sample_indices_, self.components_ = labels, core_rows, components
        return x

    def _fit_spread(self, X: Any, sample_weight: Any, nearness: Nearness, eps: float) -> Matrix:
        from gpuclust.spread.dbscan import Task, spread_dbscan

        x = check_rows(X, ["dask"])
        with (
            threads_of_n_jobs(self.n_jobs),
            config_context(backend=requested_backend(self.backend)),
        ):
            task = Task(nearness, eps, self.min_samples, current_config())
        labels, is_core, backend_names = spread_dbscan(x, x.check_weights(sample_weight), task)
        self._keep(X, x.n_features, nearness, eps, backend_names)
        self.labels_, self.core_sample_indices_ = labels, np.flatnonzero(is_core)
        self.components_ = x.values[is_core]
        return x

    def _keep(self, X: Any, n_features: int, nearness: Nearness, eps: float, backend: str) -> None:
        """Only at the end, so that a fit that fails leaves the last one whole."""
        check_columns(self, X, n_features, reset=True)
        self.backend_, self._fitted_eps = backend, eps
        self._fitted_metric, self._fitted_options = nearness.metric, nearness.options

    def _nearness(self) -> Nearness:
        check_choice("algorithm", self.algorithm, ("auto", "ball_tree", "kd_tree", "brute"))
        check_integer("leaf_size", self.leaf_size)
        nearness = Nearness.of(self.metric, self.metric_params)
        if self.metric == "minkowski" and self.p is not None:
            nearness.options.setdefault("p", self.p)
        return nearness


def _rows_of(x: Input, indices: np.ndarray) -> Any:
    if not isinstance(x, Matrix):
        return x[indices]
    if x.xp is np and x.values.flags.c_contiguous:
        return x.values.take(indices, axis=0)  # Many times faster than indexing, on narrow rows.
    rows = np.empty((len(indices), x.n_features), x.values.dtype)
    for part in spans(len(indices), _COPIED_VALUES // x.n_features):
        rows[part] = to_host(x.values[move(indices[part], x.xp)])
    return rows
