"""The tuned CPU path: explicit SIMD in Numba, run over chunks by a Python thread pool."""

import numpy as xp

from gpuclust.backends.numba.assignment import Assignment
from gpuclust.backends.numba.cluster_sums import cluster_sums, moved_sums
from gpuclust.backends.numba.distance_sums import distance_sums
from gpuclust.backends.numba.distance_tile import distance_tile
from gpuclust.backends.numba.host_loop import host_loop
from gpuclust.backends.numba.index import Index
from gpuclust.backends.numba.kernel_sums import kernel_sums
from gpuclust.backends.numba.label_distances import label_distances
from gpuclust.backends.numba.messages import pass_messages
from gpuclust.backends.numba.mixture import mixture_moments, responsibilities
from gpuclust.backends.numba.pairs import apply_to_pairs
from gpuclust.backends.numba.seeding import Seeding
from gpuclust.backends.numba.sparse_squares import sparse_squares
from gpuclust.backends.numba.swap_losses import swap_losses

name = "numba"

__all__ = [
    "Assignment",
    "Index",
    "Seeding",
    "apply_to_pairs",
    "cluster_sums",
    "distance_sums",
    "distance_tile",
    "host_loop",
    "kernel_sums",
    "label_distances",
    "mixture_moments",
    "moved_sums",
    "name",
    "pass_messages",
    "responsibilities",
    "sparse_squares",
    "swap_losses",
    "xp",
]
