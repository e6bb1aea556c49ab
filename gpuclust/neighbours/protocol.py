"""What an algorithm may ask about nearness, wherever the distances come from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from gpuclust._arrays import Array
from gpuclust.backends.protocol import Backend, Graph, Rule


class Neighbourhoods(Protocol):
    """The pairs of rows within some distance. See `Index` for the methods."""

    @property
    def order(self) -> Array | None:
        """The row at each place of a `Graph`, if they differ."""

    def first_rule(self, graph: Graph) -> Rule: ...

    def apply(self, rule: Rule, graph: Graph) -> None: ...


@dataclass(frozen=True)
class ListedPairs:
    backend: Backend
    batches: Callable[[], Iterator[Array]]
    """Goes through the pairs afresh: int32 [m, 2] on the backend, each pair once."""
    order = None

    def first_rule(self, graph: Graph) -> Rule:
        return Rule.SURVEY

    def apply(self, rule: Rule, graph: Graph) -> None:
        for pairs in self.batches():
            self.backend.apply_to_pairs(rule, graph, pairs)


class Nearest(NamedTuple):
    """For some of the queries, on the host."""

    queries: np.ndarray | slice
    rows: np.ndarray
    """[queries, k], nearest first and the lowest among equals; NO_ROW after the last in reach."""
    distances: np.ndarray
    """float64. Meaningless beside NO_ROW."""


class Search(Protocol):
    """Queries against rows. Unless it was opened with two inputs, the rows are the queries."""

    @property
    def size(self) -> int:
        """Its `job_size`."""

    @property
    def leader(self) -> Array:
        """The array whose device runs the job."""

    def neighbourhoods(self, eps: float, backend: Backend, budget: int) -> Neighbourhoods:
        """Among the rows themselves. A distance equal to `eps` counts."""

    def k_nearest(self, k: int, eps: float, backend: Backend, budget: int) -> Iterator[Nearest]:
        """No farther than `eps`, which may be infinite. A row is its own neighbour, at 0."""
