"""From a caller's input and metric to the search that suits them, and running work on it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import issparse

from gpuclust._parameters import check_choice
from gpuclust.backends.protocol import NO_ROW, Backend
from gpuclust.backends.selection import select_backend
from gpuclust.data.dissimilarity import (
    check_dissimilarities,
    check_not_negative,
    check_sparse,
)
from gpuclust.data.inputs import Input, shape_of
from gpuclust.data.memory import within_memory
from gpuclust.data.precision import FLOAT64
from gpuclust.data.validation import Matrix, check_matrix
from gpuclust.distance.definitions import METRIC_NAMES, define_metric
from gpuclust.distance.whitening import estimated_options
from gpuclust.neighbours import tiled
from gpuclust.neighbours.indexed import IndexedSearch
from gpuclust.neighbours.protocol import Search
from gpuclust.neighbours.sparse import SparseSearch

Result = TypeVar("Result")


@dataclass(frozen=True)
class Nearness:
    """A metric as a caller names it: by name, as a callable, or "precomputed"."""

    metric: Any
    options: dict[str, Any]

    @classmethod
    def of(cls, metric: Any, metric_params: Any) -> "Nearness":
        if not callable(metric):
            check_choice("metric, if no callable,", metric, [*METRIC_NAMES, "precomputed"])
        if not isinstance(metric_params, dict | None):
            raise ValueError(f"metric_params must be a dict or None, got {metric_params!r}.")
        if metric == "precomputed" and metric_params:
            raise ValueError('metric="precomputed" takes no metric_params.')
        return cls(metric, dict(metric_params or {}))

    @property
    def is_precomputed(self) -> bool:
        return self.metric == "precomputed"

    @property
    def function(self) -> Callable[..., Any]:
        """A callable metric, with its options."""
        return partial(self.metric, **self.options)

    def check(self, X: Any) -> Input:
        x = check_sparse(X) if self.is_precomputed and issparse(X) else check_matrix(X)
        if shape_of(x)[0] >= NO_ROW:
            raise ValueError(f"X has {shape_of(x)[0]:,} rows; a search takes fewer than 2^31 - 1.")
        return x

    def fitted_to(self, x: Input) -> "Nearness":
        """With whatever the metric estimates from the rows, so that new ones are measured alike."""
        return replace(self, options=self.options | estimated_options(self.metric, x, self.options))

    def among(self, x: Input) -> Search:
        if not self.is_precomputed:
            return self.between(x, x)
        if issparse(x):
            return SparseSearch(x, None)
        check_dissimilarities(x)
        return tiled.of_matrix(x, None)

    def between(self, queries: Matrix, rows: Matrix) -> Search:
        if callable(self.metric):
            return tiled.of_callable(queries, rows, self.function)
        metric = define_metric(self.metric, queries, rows, self.options)
        if metric.follows_total:
            return IndexedSearch(queries, rows, metric)
        # In float64, where a ratio of counts such as 1/5 equals an eps of 0.2.
        wide = queries.widened(FLOAT64)
        rows = wide if rows is queries else rows
        return tiled.of_metric(wide, rows, define_metric(self.metric, wide, rows, self.options))

    def to_columns(self, distances: Input, columns: np.ndarray) -> Search:
        """Precomputed distances from new rows, of which only these columns count."""
        if issparse(distances):
            return SparseSearch(distances, columns)
        check_not_negative(distances)
        return tiled.of_matrix(distances, columns)


def run_search(
    search: Search, backend_name: str | None, work: Callable[[Backend, int], Result]
) -> Result:
    """`work(backend, budget)`."""
    backend = select_backend(backend_name, search.size, search.leader)
    return within_memory(backend.xp, partial(work, backend))
