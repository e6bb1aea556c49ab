"""The IKMeans estimator."""

from itertools import islice
from typing import Any

import numpy as np
from numpy.random import RandomState

from gpuclust._parameters import check_integer, check_number
from gpuclust._progress import Report
from gpuclust.centroid.anomalous import anomalous_patterns
from gpuclust.centroid.lloyd import Lloyd, Solution
from gpuclust.centroid.model import TYPICAL_ITERATIONS, CentreModel
from gpuclust.centroid.scatter import means_of
from gpuclust.centroid.space import Space
from gpuclust.data.blocks import RowBlocks
from gpuclust.data.validation import Matrix, check_matrix, check_weights

_TYPICAL_PATTERNS = 20


class IKMeans(CentreModel):
    """k-means that takes k and its start from anomalous patterns (Mirkin). Nothing is random.

    Parameters
    ----------
    min_cluster_size : float, default=2
        A pattern of fewer rows, or less weight, starts no cluster.
    max_clusters : int, optional
        Stop when so many patterns are kept.
    max_iter, tol, verbose, backend
        As in `KMeans`.

    Attributes
    ----------
    n_clusters_ : int
        Clusters are numbered as their patterns were found, from the most anomalous.
    cluster_centers_, labels_, inertia_, n_iter_, backend_, n_features_in_, feature_names_in_
        As in `KMeans`.
    """

    def __init__(
        self,
        *,
        min_cluster_size: float = 2,
        max_clusters: int | None = None,
        max_iter: int = 300,
        tol: float = 1e-4,
        verbose: int = 0,
        backend: str | None = None,
    ) -> None:
        self.min_cluster_size = min_cluster_size
        self.max_clusters = max_clusters
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose
        self.backend = backend

    def _fit(self, X: Any, sample_weight: Any) -> Matrix:
        least = check_number("min_cluster_size", self.min_cluster_size)
        if self.max_clusters is not None:
            check_integer("max_clusters", self.max_clusters)
        max_iter, tol = check_integer("max_iter", self.max_iter), check_number("tol", self.tol)
        x = check_matrix(X)
        space = Space.of(x, check_weights(sample_weight, x.n_rows), "euclidean")

        def search(blocks: RowBlocks, _: RandomState, report: Report) -> Solution:
            first, everyone = blocks.take(np.array([0])), np.zeros(x.n_rows, np.int32)
            mean = means_of(blocks, first, everyone)[0].astype(blocks.dtype)
            patterns = anomalous_patterns(blocks, mean)
            large = (centre for centre, weight in patterns if weight * space.weight_unit >= least)
            centres = list(islice(large, self.max_clusters)) or [mean]
            return Lloyd.scaled(blocks, max_iter, tol, False, report).run(np.array(centres))

        self._solve(X, space, _TYPICAL_PATTERNS * TYPICAL_ITERATIONS, search)
        self.n_clusters_ = len(self.cluster_centers_)
        return x
