"""The XMeans estimator."""

from typing import Any

from numpy.random import RandomState

from gpuclust._parameters import check_enough_rows, check_integer, check_number
from gpuclust._progress import Report
from gpuclust.centroid.bic_search import BicSearch
from gpuclust.centroid.initialisation import greedy_kmeans_plus_plus
from gpuclust.centroid.lloyd import Lloyd, Solution
from gpuclust.centroid.model import TYPICAL_ITERATIONS, CentreModel
from gpuclust.centroid.space import Space
from gpuclust.data.blocks import RowBlocks
from gpuclust.data.validation import Matrix, check_matrix, check_weights


class XMeans(CentreModel):
    """k-means that finds k, by splitting clusters while BIC improves (Pelleg and Moore).

    Parameters
    ----------
    min_clusters : int, default=1
    max_clusters : int, default=100
    max_iter, tol, verbose, random_state, backend
        As in `KMeans`.

    Attributes
    ----------
    n_clusters_ : int
    cluster_centers_, labels_, inertia_, n_iter_, backend_, n_features_in_, feature_names_in_
        As in `KMeans`.
    """

    def __init__(
        self,
        *,
        min_clusters: int = 1,
        max_clusters: int = 100,
        max_iter: int = 300,
        tol: float = 1e-4,
        verbose: int = 0,
        random_state: Any = None,
        backend: str | None = None,
    ) -> None:
        self.min_clusters = min_clusters
        self.max_clusters = max_clusters
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose
        self.random_state = random_state
        self.backend = backend

    def _fit(self, X: Any, sample_weight: Any) -> Matrix:
        least = check_integer("min_clusters", self.min_clusters)
        most = check_integer("max_clusters", self.max_clusters, least)
        max_iter, tol = check_integer("max_iter", self.max_iter), check_number("tol", self.tol)
        x = check_matrix(X)
        check_enough_rows(x.n_rows, "min_clusters", least)
        space = Space.of(x, check_weights(sample_weight, x.n_rows), "euclidean")

        def search(blocks: RowBlocks, random: RandomState, report: Report) -> Solution:
            start = greedy_kmeans_plus_plus(blocks, least, random, report)
            lloyd = Lloyd.scaled(blocks, max_iter, tol, False, report)
            return BicSearch(lloyd, space.weight_unit).run(start, most)

        self._solve(X, space, 2 * min(most, x.n_rows) * TYPICAL_ITERATIONS, search)
        self.n_clusters_ = len(self.cluster_centers_)
        return x
