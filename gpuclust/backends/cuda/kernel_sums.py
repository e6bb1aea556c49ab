"""Kernel-weighted sums over the rows near each query."""

import cupy
import numpy as np

from gpuclust._arrays import Array, move
from gpuclust.backends.cuda.launching import blocks_for, launch
from gpuclust.backends.protocol import Pull

_GROUP = 8


def kernel_sums(queries: Array, shifts: Array, rows: Array, weights: Array, pull: Pull) -> Array:
    n_features = rows.shape[1]
    n_moved = n_features * pull.with_offsets
    sums = cupy.empty((1 + n_moved, len(queries)), np.float64)
    launch(
        "kernel_sums",
        (),
        (blocks_for(len(queries)), max(blocks_for(n_moved, _GROUP), 1)),
        queries.T.astype(np.float64, order="C"),
        shifts,
        rows,
        weights,
        move(pull.starts, cupy),
        move(pull.runs, cupy),
        *map(np.int64, (len(queries), len(rows))),
        *map(np.int32, (n_features, n_moved, pull.profile)),
        np.float64(pull.scale),
        sums,
    )
    return sums
