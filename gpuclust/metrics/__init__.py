"""Distances between rows, under scikit-learn's names."""

from gpuclust.metrics.pairwise import (
    pairwise_distances,
    pairwise_distances_argmin_min,
    pairwise_distances_chunked,
)

__all__ = ["pairwise_distances", "pairwise_distances_argmin_min", "pairwise_distances_chunked"]
