"""The HybridClustering estimator."""

from typing import Any

import numpy as np

from gpuclust._arrays import device_of, to_host
from gpuclust._parameters import check_choice, check_enough_rows, check_flag, check_integer
from gpuclust._progress import silent
from gpuclust.centroid.kmeans import KMeans
from gpuclust.data.inputs import answer_like
from gpuclust.data.validation import Matrix, check_columns, check_new_rows
from gpuclust.estimator import Clusterer
from gpuclust.hierarchy.building import METHODS, check_points, link
from gpuclust.hierarchy.tree import cut
from gpuclust.metrics.pairwise import pairwise_distances_argmin_min
from gpuclust.neighbours.opening import Nearness
from gpuclust.neighbours.tables import with_table

_PROTOTYPE_ITERATIONS = 30


class _Prototypes(KMeans):
    def _warn_if_clusters_are_missing(self) -> None:
        """Spare prototypes are dropped."""


class HybridClustering(Clusterer):
    """A hierarchy for many rows: k-means finds prototypes, which are merged by their sizes.

    Parameters
    ----------
    n_clusters : int, default=2
    n_prototypes : int, default=1000
        Fewer if there are fewer distinct rows.
    linkage : str, default="ward"
        As in `AgglomerativeClustering`, with Euclidean distances.
    reassign : bool, default=False
        Finish with k-means from the clusters' means. That makes every cluster convex.
    verbose, random_state, backend
        As in `KMeans`.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
    prototypes_, prototype_sizes_, prototype_labels_ : ndarray
        Each prototype's place, its number of rows, and its cluster in the cut of the tree.
    linkage_matrix_ : ndarray
        SciPy's, with the prototypes as its leaves.
    backend_, n_features_in_, feature_names_in_
        As in `KMeans`.
    """

    def __init__(
        self,
        n_clusters: int = 2,
        *,
        n_prototypes: int = 1000,
        linkage: str = "ward",
        reassign: bool = False,
        verbose: int = 0,
        random_state: Any = None,
        backend: str | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.n_prototypes = n_prototypes
        self.linkage = linkage
        self.reassign = reassign
        self.verbose = verbose
        self.random_state = random_state
        self.backend = backend

    def predict(self, X: Any) -> Any:
        """The cluster of each row's nearest prototype or, after `reassign`, centre."""
        x = check_new_rows(self, X)
        points = self.cluster_centers_ if self._is_reassigned else self.prototypes_
        nearest = pairwise_distances_argmin_min(x.values, points, backend=self.backend)[0]
        with device_of(nearest):
            nearest = to_host(nearest)
        return answer_like(x, nearest if self._is_reassigned else self.prototype_labels_[nearest])

    def _fit(self, X: Any) -> Matrix:
        k = check_integer("n_clusters", self.n_clusters)
        most = check_integer("n_prototypes", self.n_prototypes, max(k, 2))
        method = check_choice("linkage", self.linkage, METHODS)
        reassign, x = check_flag("reassign", self.reassign), check_points(X)
        check_enough_rows(x.n_rows, "n_clusters", k)

        options: dict[str, Any] = {"verbose": self.verbose, "backend": self.backend}
        fine = _Prototypes(min(most, x.n_rows), max_iter=_PROTOTYPE_ITERATIONS, **options)
        fine.set_params(random_state=self.random_state).fit(x.values)
        sizes = np.bincount(fine.labels_, minlength=len(fine.cluster_centers_))
        prototypes, nearest = (
            fine.cluster_centers_[sizes > 0],
            (np.cumsum(sizes > 0) - 1)[fine.labels_],
        )
        sizes = sizes[sizes > 0]
        if len(sizes) < k:
            raise ValueError(f"X has {len(sizes)} distinct rows, too few for n_clusters={k}.")

        matrix = np.empty((0, 4))
        if len(sizes) > 1:
            matrix = with_table(
                check_points(prototypes),
                Nearness.of("euclidean", None),
                self.backend,
                lambda table, _: link(table, method, silent, sizes.astype(np.float64)),
            )
        groups, centres = cut(matrix, k), np.zeros((k, x.n_features))
        np.add.at(
            centres, groups, prototypes * (sizes / np.bincount(groups, sizes)[groups])[:, None]
        )
        labels, centres = groups[nearest], centres.astype(prototypes.dtype)
        if reassign:
            coarse = KMeans(k, init=centres, **options).fit(x.values)
            labels, centres = coarse.labels_.astype(np.intp), coarse.cluster_centers_

        check_columns(self, X, x.n_features, reset=True)
        self.labels_, self.cluster_centers_, self.linkage_matrix_ = labels, centres, matrix
        self.prototypes_, self.prototype_sizes_, self.prototype_labels_ = prototypes, sizes, groups
        self.backend_, self._is_reassigned = fine.backend_, reassign
        return x
