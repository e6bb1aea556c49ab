"""Clustering on CUDA, Numba or NumPy behind scikit-learn's interface.

The names in `__all__`, here and in `metrics` and `select`, are public. All else is private.
"""

from gpuclust import metrics, select
from gpuclust._config import config_context, set_config
from gpuclust._version import __version__
from gpuclust.centroid.kmeans import KMeans
from gpuclust.density.dbscan import DBSCAN
from gpuclust.mixture.gaussian_mixture import GaussianMixture

__all__ = [
    "DBSCAN",
    "GaussianMixture",
    "KMeans",
    "__version__",
    "config_context",
    "metrics",
    "select",
    "set_config",
]
