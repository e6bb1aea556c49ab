"""The distances among one set of rows, a tile at a time, wherever they come from."""

import math
from collections.abc import Callable
from copy import copy
from typing import Any, TypeVar

import numpy as np

from gpuclust._arrays import Array, device_of, move, namespace, to_host
from gpuclust.backends.protocol import Backend
from gpuclust.backends.selection import job_size, select_backend
from gpuclust.data.dissimilarity import Condensed, check_dissimilarities
from gpuclust.data.memory import require_working_memory, within_memory
from gpuclust.data.validation import Matrix
from gpuclust.distance.definitions import Metric, define_metric
from gpuclust.neighbours.opening import Nearness
from gpuclust.neighbours.tiled import called_distances

Result = TypeVar("Result")
Picks = slice | np.ndarray
ALL = slice(None)

_STATE_BYTES_PER_ROW = 128


class Table:
    """A subclass gives `_tile`."""

    def __init__(self, n_rows: int, backend: Backend) -> None:
        self.n_rows, self.backend = n_rows, backend
        self._each = np.arange(n_rows)

    def tile(self, down: Picks, across: Picks = ALL) -> Array:
        """A new array, on the host or the backend. A row is at 0 from itself."""
        tile, rows = self._tile(down, across), self._each[down]
        if across is ALL:
            same: tuple[np.ndarray, ...] = np.arange(len(rows)), rows
        else:
            same = np.nonzero(rows[:, None] == self._each[across])
        if len(same[0]):
            tile[tuple(move(index, namespace(tile)) for index in same)] = 0
        return tile

    def host_tile(self, down: Picks, across: Picks = ALL) -> np.ndarray:
        tile = to_host(self.tile(down, across))
        if not math.isfinite(tile.max()):
            raise ValueError("The distances overflow. Scale X.")
        return tile

    def among(self, members: np.ndarray) -> "Table":
        return _SubTable(self, members)

    def _tile(self, down: Picks, across: Picks) -> Array:
        raise NotImplementedError


class PointTable(Table):
    def __init__(self, x: Matrix, metric: Metric, backend: Backend) -> None:
        super().__init__(x.n_rows, backend)
        row_bytes = 3 * x.n_features * metric.prepare_x.dtype.itemsize + _STATE_BYTES_PER_ROW
        purpose = f"Holding {x.n_rows:,} rows at once"
        require_working_memory(x.n_rows * row_bytes, purpose, "Raise the limit, or use fewer rows.")
        self.metric = metric
        self.rows = self._others = move(metric.prepare_x(x.values), backend.xp)
        if metric.prepare_y is not metric.prepare_x:
            self._others = move(metric.prepare_y(x.values), backend.xp)

    def among(self, members: np.ndarray) -> Table:
        part = copy(self)
        Table.__init__(part, len(members), self.backend)
        part.rows = _picked(self.rows, members)
        part._others = part.rows if self._others is self.rows else _picked(self._others, members)
        return part

    def _tile(self, down: Picks, across: Picks) -> Array:
        return self.metric.tile(
            self.backend, _picked(self.rows, down), _picked(self._others, across)
        )


class SquareTable(Table):
    def __init__(self, matrix: Matrix, backend: Backend) -> None:
        super().__init__(matrix.n_rows, backend)
        self._matrix = matrix

    def _tile(self, down: Picks, across: Picks) -> Array:
        values, xp = self._matrix.values, self._matrix.xp
        rows = move(self._each[down], xp)
        tile = (
            values[rows] if across is ALL else values[rows[:, None], move(self._each[across], xp)]
        )
        return tile.astype(self._matrix.magnitude.dtype, order="C", copy=False)


class CondensedTable(Table):
    def __init__(self, condensed: Condensed, backend: Backend) -> None:
        super().__init__(condensed.n_rows, backend)
        self._values = condensed.values
        # The entry for rows i < j is at _starts[i] + j.
        self._starts = self._each * (2 * self.n_rows - self._each - 3) // 2 - 1

    def _tile(self, down: Picks, across: Picks) -> Array:
        rows = self._each[down]
        tile = np.zeros((len(rows), self.n_rows))
        for out, row, start in zip(tile, rows, self._starts[rows], strict=True):
            out[:row] = self._values[self._starts[:row] + row]
            out[row + 1 :] = self._values[start + row + 1 : start + self.n_rows]
        return np.ascontiguousarray(tile[:, across])


class CalledTable(Table):
    def __init__(self, x: Matrix, distance: Callable[..., Any], backend: Backend) -> None:
        super().__init__(x.n_rows, backend)
        self._values, self._distance = to_host(x.values), distance

    def _tile(self, down: Picks, across: Picks) -> Array:
        picks = self._each[down], self._each[across]
        return called_distances(self._distance, self._values, self._values, *picks)


class _SubTable(Table):
    def __init__(self, whole: Table, members: np.ndarray) -> None:
        super().__init__(len(members), whole.backend)
        self._whole, self._members = whole, members

    def _tile(self, down: Picks, across: Picks) -> Array:
        return self._whole._tile(self._members[down], self._members[across])

    def among(self, members: np.ndarray) -> Table:
        return self._whole.among(self._members[members])


def with_table(
    x: Matrix | Condensed,
    nearness: Nearness,
    backend_name: str | None,
    work: Callable[[Table, int], Result],
) -> Result:
    """`work(table, budget)`."""
    with device_of(x.values), np.errstate(over="ignore"):
        width = 0 if isinstance(x, Condensed) or nearness.is_precomputed else x.n_features
        backend = select_backend(backend_name, job_size(x.n_rows, x.n_rows, width), x.values)
        return within_memory(backend.xp, lambda budget: work(_open(x, nearness, backend), budget))


def _open(x: Matrix | Condensed, nearness: Nearness, backend: Backend) -> Table:
    if isinstance(x, Condensed):
        return CondensedTable(x, backend)
    if nearness.is_precomputed:
        check_dissimilarities(x)
        return SquareTable(x, backend)
    if callable(nearness.metric):
        return CalledTable(x, nearness.function, backend)
    return PointTable(x, define_metric(nearness.metric, x, x, nearness.options), backend)


def _picked(rows: Array, picks: Picks) -> Array:
    return rows[picks if isinstance(picks, slice) else move(picks, namespace(rows))]
