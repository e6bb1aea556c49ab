"""The squared distance from each row to its own centre."""

import numpy as np

from gpuclust._arrays import spans
from gpuclust.backends.numba.compiling import frozen, kernel
from gpuclust.backends.numba.fold import squared_distance
from gpuclust.backends.threads import run_tasks

_TASK_VALUES = 1 << 19


def label_distances(rows: np.ndarray, centres: np.ndarray, labels: np.ndarray) -> np.ndarray:
    out = np.empty(len(rows), rows.dtype)
    rows, centres, labels = frozen(rows), frozen(centres), frozen(labels)
    run_tasks(
        lambda part: _fill(rows[part], centres, labels[part], out[part]),
        spans(len(rows), _TASK_VALUES // rows.shape[1]),
    )
    return out


def distances_to(point: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Squared, to one point."""
    return label_distances(rows, point[None], np.zeros(len(rows), np.int32))


@kernel
def _fill(rows: np.ndarray, centres: np.ndarray, labels: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(rows)):
        out[row] = squared_distance(rows, row, centres, labels[row])
