"""Squared distances from sparse rows to dense centres."""

import cupy
import numpy as np

from gpuclust._arrays import Array
from gpuclust.backends.cuda.launching import blocks_for, launch
from gpuclust.backends.expansion import SPARSE_TRUSTED_SHARE
from gpuclust.backends.protocol import Csr, SparseTargets


def sparse_squares(rows: Csr, centres: SparseTargets, labels: Array | None) -> Array:
    n_rows, (n_features, k) = len(rows.norms), centres.columns.shape
    out = cupy.empty((n_rows, k) if labels is None else n_rows, np.float64)
    numbers = np.int64(n_rows), np.int64(k), np.int32(n_features), np.float64(SPARSE_TRUSTED_SHARE)
    launch("sparse_squares", (), blocks_for(out.size), *rows, *centres, labels, *numbers, out)
    return out
