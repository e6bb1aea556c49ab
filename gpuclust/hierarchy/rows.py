"""Clusters as rows of distances, which Lance and Williams' formulas update."""

import math

import numpy as np

from gpuclust.data.memory import require_memory
from gpuclust.metrics.tables import Table

CENTRE_METHODS = ("centroid", "median", "ward")
"""These work on squared Euclidean distances."""

_BATCH = 64


class DistanceRows:
    """A row is computed when it is first needed, and a merge writes only the union's row.

    Another row catches up when it is read, from the rows of the clusters that are younger. So no
    column is ever walked, and memory is touched only for the rows that are in use.
    """

    def __init__(self, table: Table, method: str, sizes: np.ndarray) -> None:
        n = table.n_rows
        advice = 'Use "ward" or "single" on points, or HybridClustering: they need no matrix.'
        require_memory(8 * n * n, f"{method.capitalize()} linkage of {n:,} rows", advice)
        self._table, self._method, self._sizes = table, method, sizes.copy()
        self._store, self._last_read = np.empty((n, n)), np.zeros(n)
        self._free_slots, self._n_slots = list(range(n - 1, -1, -1)), 0
        self._slot_of, self._owner = np.full(n, -1), np.zeros(n, np.intp)
        self._born = np.zeros(n, np.int32)
        """By slot: the number of merges when its cluster was made."""
        self._seen = [0] * n
        """By cluster: how many merges its row knows of."""
        self._gone, self._n_merges = np.empty(n, np.intp), 0

    def nearest(self, cluster: int) -> tuple[int, float]:
        row = self._last_read = self._row(cluster)
        other = int(row.argmin())
        if not math.isfinite(cost := float(row[other])):
            raise ValueError("The distances overflow. Scale X.")
        return other, cost

    def merge(self, kept: int, gone: int, cost: float) -> None:
        row = self._row(kept)
        self._combine(row, self._row(gone), self._sizes[kept], self._sizes[gone], cost)
        row[kept] = row[gone] = np.inf
        self._sizes[kept] += self._sizes[gone]
        self._gone[self._n_merges] = gone
        self._n_merges += 1
        self._born[self._slot_of[kept]] = self._seen[kept] = self._n_merges
        self._born[self._slot_of[gone]] = 0
        self._free_slots.append(self._slot_of[gone])

    def _combine(self, row: np.ndarray, other: np.ndarray, a: float, b: float, cost: float) -> None:
        """Turn `row` into the union's. Their sizes are a and b; `other` may be spoilt."""
        if self._method in ("single", "complete"):
            (np.minimum if self._method == "single" else np.maximum)(row, other, out=row)
        elif self._method == "ward":
            row[:] = ((self._sizes + a) * row + (self._sizes + b) * other) / (self._sizes + a + b)
            row -= self._sizes / (self._sizes + a + b) * cost
        else:
            share = 0.5 if self._method in ("weighted", "median") else a / (a + b)
            row *= share
            other *= 1 - share
            row += other
            if self._method in CENTRE_METHODS:
                row -= share * (1 - share) * cost

    def _row(self, cluster: int) -> np.ndarray:
        if self._slot_of[cluster] < 0:
            self._load_around(cluster)
        row, seen = self._store[self._slot_of[cluster]], self._seen[cluster]
        if seen < self._n_merges:
            younger = (self._born[: self._n_slots] > seen).nonzero()[0]
            row[self._owner[younger]] = self._store[:, cluster][younger]
            row[self._gone[seen : self._n_merges]] = np.inf
            self._seen[cluster] = self._n_merges
        return row

    def _load_around(self, cluster: int) -> None:
        """With the rows nearest to the one last read: they are the likeliest to be needed next."""
        batch = np.flatnonzero(self._slot_of < 0)
        if len(batch) > _BATCH:
            nearness = np.where(batch == cluster, -np.inf, self._last_read[batch])
            batch = batch[np.argpartition(nearness, _BATCH)[:_BATCH]]
        slots = [self._free_slots.pop() for _ in batch]
        tile = self._table.host_tile(batch)
        self._store[slots] = np.square(tile) if self._method in CENTRE_METHODS else tile
        self._store[slots, batch] = np.inf
        self._slot_of[batch], self._owner[slots] = slots, batch
        self._n_slots = max(self._n_slots, max(slots) + 1)
