"""The nearest centre of each row, with exact pruning from one update to the next.

Four tests spare work, and each is padded by the rounding error of what it compares. The labels are
therefore those of a full search by differences, however the rows are divided among threads.

1. Bounds (Hamerly): a row whose own centre is nearer than any other can have come keeps its label.
2. Movers: a row that still beats every centre that stood still looks only at those that moved.
3. Neighbours: a row within r of its centre ignores the centres further than 2r from that one.
4. Expansion: wide rows are ranked by dot products, and by differences only if that leaves doubt.

`screening` does the first, and sorts the other rows so that `search` can do the rest by tiles.
"""

import numpy as np

from gpuclust._arrays import spans
from gpuclust.backends import expansion
from gpuclust.backends.numba import screening, search
from gpuclust.backends.numba.compiling import TASK_OPERATIONS, frozen, round_up
from gpuclust.backends.threads import run_tasks, thread_count

_MIN_TASK_OPERATIONS = 1 << 23
_MAX_TASK_ROWS = 1 << 17
_TASKS_PER_THREAD = 3


class Assignment:
    def __init__(self, n_rows: int) -> None:
        self.labels = np.full(n_rows, -1, np.int32)
        self._origin: np.ndarray | None = None
        self._previous: np.ndarray | None = None
        self._bounds: np.ndarray | None = None

    def update(self, rows: np.ndarray, centres: np.ndarray) -> np.ndarray:
        rows = frozen(rows)
        if self._origin is None:
            self._origin = expansion.central_point(rows)
        if self._bounds is None:
            self._bounds = np.zeros((2, len(rows)), rows.dtype)
            self._bounds[0] = np.inf
        upper, lower = self._bounds
        drift = None if self._previous is None else screening.measure_drift(self._previous, centres)
        targets = search.prepare_centres(centres, self._origin, drift)

        def relabel(part: slice) -> int:
            state = rows[part], self.labels[part], upper[part], lower[part]
            if drift is None:
                queue, n_near = np.arange(part.stop - part.start, dtype=np.int32), 0
            else:
                queue, n_near = screening.unsettled_rows(*state, targets.centres, drift)
            return search.relabel(*state, queue, n_near, targets)

        changes = run_tasks(relabel, spans(len(rows), _task_rows(len(rows), *centres.shape)))
        self._previous = centres
        return np.array([sum(changes)], np.int64)

    def forget(self) -> None:
        self._bounds = None


def _task_rows(n_rows: int, n_centres: int, n_features: int) -> int:
    """As many as balance allows: the more rows share a label, the better a tile prunes."""
    row_cost = (n_centres + 8) * (n_features + 4)
    n_tasks = thread_count() * _TASKS_PER_THREAD
    most = min(_MAX_TASK_ROWS, max(TASK_OPERATIONS // row_cost, 1))
    even = -(-n_rows // round_up(-(-n_rows // most), n_tasks))
    return round_up(max(even, _MIN_TASK_OPERATIONS // row_cost), 64)
