"""The squared distance from each row to its own centre."""

import numpy as np

from gpuclust._arrays import spans
from gpuclust.backends.threads import run_tasks

_TASK_VALUES = 1 << 16


def label_distances(rows: np.ndarray, centres: np.ndarray, labels: np.ndarray) -> np.ndarray:
    out = np.empty(len(rows), rows.dtype)

    def fill(part: slice) -> None:
        offsets = np.subtract(rows[part], centres.take(labels[part], axis=0), dtype=np.float64)
        out[part] = np.einsum("ij,ij->i", offsets, offsets)

    run_tasks(fill, spans(len(rows), _TASK_VALUES // rows.shape[1]))
    return out
