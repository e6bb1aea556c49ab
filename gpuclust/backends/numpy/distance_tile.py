"""Distances between all pairs of rows, from differences in float64."""

from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from gpuclust._arrays import spans
from gpuclust.backends.protocol import Formula
from gpuclust.backends.threads import run_tasks

_TASK_ENTRIES = 1 << 16
_TASK_INPUT_VALUES = 1 << 17
_MINKOWSKI_VALUES = 1 << 16


def distance_tile(x: np.ndarray, y: np.ndarray, formula: Formula, out: np.ndarray) -> None:
    most_rows = max(1, _TASK_INPUT_VALUES // x.shape[1])
    width = min(len(y), most_rows, _TASK_ENTRIES)
    height = min(most_rows, _TASK_ENTRIES // width)

    def fill(task: tuple[slice, slice]) -> None:
        rows, columns = task
        out[rows, columns] = _distances(x[rows], y[columns], formula)

    run_tasks(fill, product(spans(len(x), height), spans(len(y), width)))


def _distances(x: np.ndarray, y: np.ndarray, formula: Formula) -> np.ndarray:
    match formula.name:
        case "manhattan":
            return cdist(x, y, "cityblock")
        case "seuclidean":
            assert formula.scales is not None
            return cdist(x, y, "euclidean", w=np.square(formula.scales, dtype=np.float64))
        case "minkowski":
            parts = spans(len(x), _MINKOWSKI_VALUES // y.size)
            return np.concatenate([_minkowski(x[part], y, formula.p) for part in parts])
        case name:
            return cdist(x, y, name)


def _minkowski(x: np.ndarray, y: np.ndarray, p: float) -> np.ndarray:
    """In units of each pair's largest difference, because raw powers overflow for a large p."""
    gaps = np.abs(np.subtract(x[:, None, :], y, dtype=np.float64))
    largest = gaps.max(axis=2, keepdims=True)
    np.divide(gaps, largest, out=gaps, where=largest > 0)
    return largest[:, :, 0] * np.power(gaps, p, out=gaps).sum(axis=2) ** (1 / p)
