"""Kernel-weighted sums over the rows near each query."""

import numpy as np
from scipy.spatial.distance import cdist

from gpuclust._arrays import spans
from gpuclust.backends.protocol import PULL_RUN, Profile, Pull
from gpuclust.backends.threads import run_tasks


def kernel_sums(
    queries: np.ndarray, shifts: np.ndarray, rows: np.ndarray, weights: np.ndarray, pull: Pull
) -> np.ndarray:
    sums = np.zeros((1 + rows.shape[1] * pull.with_offsets, len(queries)))

    def add(own: slice) -> None:
        x, place = queries[own], own.start // PULL_RUN
        for run in pull.runs[pull.starts[place] : pull.starts[place + 1]]:
            others = slice(run * PULL_RUN, (run + 1) * PULL_RUN)
            y = rows[others]
            masses = _heights(cdist(x, y, "sqeuclidean"), shifts[own, None], pull) * weights[others]
            sums[0, own] += masses.sum(axis=1)
            for f in range(len(sums) - 1):  # From differences, so that nothing cancels.
                sums[1 + f, own] += np.einsum("ij,ij->i", masses, y[:, f] - x[:, f, None])

    run_tasks(add, spans(len(queries), PULL_RUN))
    return sums


def _heights(squares: np.ndarray, shifts: np.ndarray, pull: Pull) -> np.ndarray:
    if pull.profile == Profile.STEP:
        return squares < pull.scale
    with np.errstate(under="ignore", over="ignore"):
        if pull.profile == Profile.GAUSSIAN:
            return np.exp(np.minimum(shifts - squares, 0) / (2 * pull.scale))
        return np.maximum(1 - squares / pull.scale, 0)
