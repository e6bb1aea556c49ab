"""What every estimator that ends in centres does with them."""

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
from sklearn.utils.validation import check_is_fitted

from gpuclust._arrays import Array, device_of, move
from gpuclust._progress import Report, progress_bar
from gpuclust._random import Draws
from gpuclust.backends.selection import job_size, select_backend
from gpuclust.centroid import steps
from gpuclust.centroid.lloyd import Solution
from gpuclust.centroid.space import Space
from gpuclust.data.blocks import ArrayBlocks, Block, RowBlocks, add_up
from gpuclust.data.memory import within_memory
from gpuclust.data.validation import Matrix, check_columns, check_matrix, check_weights
from gpuclust.metrics.pairwise import DistanceJob

TYPICAL_ITERATIONS = 30


class CentreModel(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """A subclass gives a `_fit` that calls `_solve`."""

    backend: str | None
    verbose: int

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
                    labels[block.span] = move(self._block_labels(block, centres), x.xp)

            self._with_centres(x, None, label)
            return x.answer(labels)

    def transform(self, X: Any) -> Any:
        """The distance, not squared, from each row to each centre."""
        return self._transform(self._check_new(X))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the inertia of X around the fitted centres, so that higher is better."""

        def cost(space: Space, blocks: ArrayBlocks, centres: np.ndarray) -> float:
            return space.inertia_out(add_up(blocks.map(self._block_cost, centres)))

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

    @property
    def _metric(self) -> str:
        return "euclidean"

    @property
    def _guides(self) -> np.ndarray:
        """The centres by which new rows find their clusters."""
        return self.cluster_centers_

    def _block_labels(self, block: Block, guides: np.ndarray) -> Array:
        return steps.nearest_labels(block, guides)

    def _block_cost(self, block: Block, guides: np.ndarray) -> float:
        return steps.nearest_cost(block, guides)

    def _fit(self, X: Any, sample_weight: Any) -> Matrix:
        raise NotImplementedError

    def _solve(
        self,
        X: Any,
        space: Space,
        n_passes: int,
        algorithm: Callable[[RowBlocks, RandomState, Report], Solution],
    ) -> None:
        """Run the algorithm and keep its result. `n_passes` counts one for each centre."""
        x, draws = space.x, Draws(getattr(self, "random_state", 0))
        with device_of(x.values), progress_bar(bool(self.verbose)) as report:
            size = job_size(x.n_rows, n_passes, x.n_features)
            backend = select_backend(self.backend, size, x.values)
            solution = within_memory(
                backend.xp,
                lambda budget: algorithm(space.blocks(backend, budget), draws.afresh(), report),
            )

        # Only now, so that a fit that fails leaves the last one whole.
        check_columns(self, X, x.n_features, reset=True)
        self.cluster_centers_ = space.centres_out(solution.centres)
        self.labels_ = solution.labels
        self.inertia_ = space.inertia_out(solution.inertia)
        self.n_iter_ = solution.n_iter
        self.backend_ = backend.name

    def _check_new(self, X: Any) -> Matrix:
        check_is_fitted(self)
        x = check_matrix(X)
        check_columns(self, X, x.n_features, reset=False)
        return x

    def _transform(self, x: Matrix) -> Any:
        centres = check_matrix(self.cluster_centers_, "cluster_centers_")
        job = DistanceJob(x, centres, self._metric, {}, self.backend)
        return job.distances(slice(0, x.n_rows), "Use predict, or transform fewer rows at a time.")

    def _with_centres(
        self,
        x: Matrix,
        weights: np.ndarray | None,
        work: Callable[[Space, ArrayBlocks, np.ndarray], Any],
    ) -> Any:
        """One pass of `work` over new rows."""
        centres = check_matrix(self._guides, "cluster_centers_")
        space = Space.of(x.as_wide_as(centres), weights, self._metric, centres)
        size = job_size(x.n_rows, centres.n_rows, x.n_features)
        backend = select_backend(self.backend, size, x.values)
        return within_memory(
            backend.xp,
            lambda budget: work(
                space, space.blocks(backend, budget, single_pass=True), space.centres_in(centres)
            ),
        )

    def _warn_if_clusters_are_missing(self) -> None:
        in_use = np.zeros(len(self.cluster_centers_), bool)
        in_use[self.labels_] = True
        if not in_use.all():
            warnings.warn(
                f"Number of distinct clusters ({in_use.sum()}) found smaller than n_clusters "
                f"({len(in_use)}). Possibly due to duplicate points in X.",
                ConvergenceWarning,
                stacklevel=4,
            )
