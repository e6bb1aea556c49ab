"""Choosing an estimator's parameters from the data."""

from gpuclust.select.eps import k_distances, suggest_eps

__all__ = ["k_distances", "suggest_eps"]
