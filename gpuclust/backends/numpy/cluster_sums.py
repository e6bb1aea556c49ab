"""Each cluster's weight, and the weighted sum of its rows' offsets from its centre."""

import numpy as np
from scipy.sparse import csc_array

from gpuclust._arrays import spans

_STEP_VALUES = 1 << 17


def cluster_sums(
    rows: np.ndarray, weights: np.ndarray | None, centres: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    n_clusters, n_features = centres.shape
    sums = np.zeros((n_clusters, n_features + 1))
    for part in spans(len(rows), max(n_clusters, _STEP_VALUES // n_features)):
        size = part.stop - part.start
        shares = np.ones(size) if weights is None else weights[part].astype(np.float64)
        membership = csc_array((shares, labels[part], np.arange(size + 1)), (n_clusters, size))
        offsets = np.subtract(rows[part], centres.take(labels[part], axis=0), dtype=np.float64)
        sums[:, :-1] += membership @ offsets
        sums[:, -1] += np.bincount(labels[part], shares, n_clusters)
    return sums
