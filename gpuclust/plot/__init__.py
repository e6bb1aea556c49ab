"""Pictures of clusterings. Each function draws on `ax`, or on a new figure, and returns the Axes.

They need matplotlib, which is loaded at the first call.
"""

from gpuclust.plot.matrices import dissimilarities, scaling
from gpuclust.plot.points import clusters
from gpuclust.plot.quality import confusion, k_distances, reachability, scores, silhouettes
from gpuclust.plot.trees import dendrogram

__all__ = [
    "clusters",
    "confusion",
    "dendrogram",
    "dissimilarities",
    "k_distances",
    "reachability",
    "scaling",
    "scores",
    "silhouettes",
]
