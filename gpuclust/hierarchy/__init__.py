"""Hierarchies, under SciPy's names. Its `fcluster` and `dendrogram` read the results."""

from gpuclust.hierarchy.building import linkage
from gpuclust.hierarchy.cophenetic import cophenetic_correlation

__all__ = ["cophenetic_correlation", "linkage"]
