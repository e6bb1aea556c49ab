"""Blocked NumPy and SciPy: the fallback, and the readable definition of each primitive."""

import numpy as xp

from gpuclust.backends.numpy.assignment import Assignment
from gpuclust.backends.numpy.cluster_sums import cluster_sums, moved_sums
from gpuclust.backends.numpy.distance_sums import distance_sums
from gpuclust.backends.numpy.distance_tile import distance_tile
from gpuclust.backends.numpy.host_loop import host_loop
from gpuclust.backends.numpy.index import Index
from gpuclust.backends.numpy.kernel_sums import kernel_sums
from gpuclust.backends.numpy.label_distances import label_distances
from gpuclust.backends.numpy.messages import pass_messages
from gpuclust.backends.numpy.mixture import mixture_moments, responsibilities
from gpuclust.backends.numpy.pairs import apply_to_pairs
from gpuclust.backends.numpy.seeding import Seeding
from gpuclust.backends.numpy.sparse_squares import sparse_squares
from gpuclust.backends.numpy.swap_losses import swap_losses

name = "numpy"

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
