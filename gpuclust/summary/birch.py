"""The Birch estimator."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from gpuclust._arrays import device_of, spans, to_host
from gpuclust._parameters import check_flag, check_integer, check_number
from gpuclust._progress import progress_bar
from gpuclust.backends.protocol import Backend
from gpuclust.backends.selection import select_backend
from gpuclust.data.inputs import answer_like
from gpuclust.data.memory import budget_of
from gpuclust.data.precision import FLOAT64
from gpuclust.data.validation import Matrix, check_columns, check_matrix, check_new_rows
from gpuclust.distance.job import DistanceJob
from gpuclust.estimator import Clusterer
from gpuclust.hierarchy.agglomerative import AgglomerativeClustering
from gpuclust.modes.field import HOST_BYTES_PER_VALUE, host_rows
from gpuclust.summary.tree import Tree, insert_rows

_SLAB_VALUES = 1 << 21
_INTERPRETED_COST = 1000
"""The NumPy backend runs the tree in the interpreter, so only a small job is small."""


class Birch(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Clusterer):
    """Sums the rows up in small subclusters, and clusters those. scikit-learn's interface.

    Parameters
    ----------
    threshold : float, default=0.5
        The largest root mean square radius of a subcluster.
    branching_factor : int, default=50
    n_clusters : int, a clusterer or None, default=3
        Ward's linkage of the subclusters' centres; a copy of that clusterer; or none.
    compute_labels : bool, default=True
    verbose, backend
        As in `KMeans`.

    Attributes
    ----------
    subcluster_centers_, subcluster_sizes_, subcluster_labels_ : ndarray
    labels_ : ndarray of shape (n_samples,)
        The cluster of each row's nearest subcluster. After `partial_fit`, of its rows.
    backend_, n_features_in_, feature_names_in_
        As in `KMeans`.
    """

    def __init__(
        self,
        *,
        threshold: float = 0.5,
        branching_factor: int = 50,
        n_clusters: Any = 3,
        compute_labels: bool = True,
        verbose: int = 0,
        backend: str | None = None,
    ) -> None:
        self.threshold = threshold
        self.branching_factor = branching_factor
        self.n_clusters = n_clusters
        self.compute_labels = compute_labels
        self.verbose = verbose
        self.backend = backend

    def partial_fit(self, X: Any = None, y: Any = None) -> Self:
        """Add rows to the summary, and cluster it again. With no X, only the latter."""
        if X is None:
            check_is_fitted(self)
            self.subcluster_labels_ = self._global_labels(self.subcluster_centers_, self.backend)
        elif hasattr(self, "_tree"):
            self._grow(check_new_rows(self, X), Tree(*self._tree))
        else:
            self._fit(X)
        return self

    def fit_predict(self, X: Any, y: Any = None) -> Any:
        """Fit, and return the labels in the kind of array that X is."""
        return super().fit_predict(X) if self.compute_labels else self.fit(X).predict(X)

    def predict(self, X: Any) -> Any:
        """The cluster of each row's nearest subcluster."""
        x = check_new_rows(self, X)
        return answer_like(
            x, self.subcluster_labels_[_nearest(x, self.subcluster_centers_, self.backend)]
        )

    def transform(self, X: Any) -> Any:
        """The distance from each row to each subcluster."""
        x = check_new_rows(self, X)
        job = DistanceJob(x, check_matrix(self.subcluster_centers_), "euclidean", {}, self.backend)
        return job.distances(slice(0, x.n_rows), "Use predict, or transform fewer rows at a time.")

    @property
    def _n_features_out(self) -> int:
        return len(self.subcluster_centers_)

    def _fit(self, X: Any) -> Matrix:
        x, branching = (
            check_matrix(X),
            check_integer("branching_factor", self.branching_factor, minimum=2),
        )
        check_columns(BaseEstimator(), X, x.n_features, reset=True)  # Before anything is changed.
        self._grow(x, Tree.empty(x.n_features, branching))
        check_columns(self, X, x.n_features, reset=True)
        return x

    def _grow(self, x: Matrix, tree: Tree) -> None:
        threshold = check_number("threshold", self.threshold, positive=True)
        wants_labels = check_flag("compute_labels", self.compute_labels)
        with device_of(x.values), progress_bar(bool(self.verbose)) as report:
            size = x.values.size * tree.counts.shape[1] * _INTERPRETED_COST // 16
            backend: Backend = select_backend(self.backend, size, x.values)
            slab = min(_SLAB_VALUES, budget_of(np) // HOST_BYTES_PER_VALUE) // x.n_features
            for part in spans(x.n_rows, max(slab, 1)):
                tree = insert_rows(
                    tree, host_rows(check_matrix(x.values[part])), threshold, backend, report
                )
            centres, sizes = tree.leaf_entries()
            groups = self._global_labels(centres, backend.name)
            labels = groups[_nearest(x, centres, backend.name)] if wants_labels else None

        self._tree, self.backend_ = tuple(tree), backend.name
        self.subcluster_centers_, self.subcluster_sizes_ = centres, sizes.astype(np.int64)
        self.subcluster_labels_ = groups
        self.__dict__.pop("labels_", None)
        if labels is not None:
            self.labels_ = labels

    def _global_labels(self, centres: np.ndarray, backend: str | None) -> np.ndarray:
        if hasattr(self.n_clusters, "fit_predict"):
            return np.asarray(clone(self.n_clusters).fit_predict(centres))
        k = (
            len(centres)
            if self.n_clusters is None
            else check_integer("n_clusters", self.n_clusters)
        )
        if k < len(centres):
            return AgglomerativeClustering(k, backend=backend).fit_predict(centres)
        if k > len(centres):
            message = f"Only {len(centres)} subclusters for n_clusters={k}. Lower the threshold."
            warnings.warn(message, ConvergenceWarning, stacklevel=4)
        return np.arange(len(centres))


def _nearest(x: Matrix, centres: np.ndarray, backend_name: str | None) -> np.ndarray:
    with device_of(x.values):
        job = DistanceJob(x.widened(FLOAT64), check_matrix(centres), "euclidean", {}, backend_name)
        return to_host(job.nearest()[0])
