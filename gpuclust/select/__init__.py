"""Choosing an estimator's parameters from the data."""

from gpuclust.select.agreement import stability
from gpuclust.select.eps import k_distances, suggest_eps
from gpuclust.select.k import KChoice, choose_k

__all__ = ["KChoice", "choose_k", "k_distances", "stability", "suggest_eps"]
