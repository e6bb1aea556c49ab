"""Clustering on CUDA, Numba or NumPy behind scikit-learn's interface.

The names in `__all__`, here and in the modules that it lists, are public. All else is private.
"""

from gpuclust import metrics, plot, select
from gpuclust._config import config_context, set_config
from gpuclust._version import __version__
from gpuclust.centroid.ikmeans import IKMeans
from gpuclust.centroid.kmeans import KMeans
from gpuclust.centroid.xmeans import XMeans
from gpuclust.consensus.estimator import ConsensusClustering
from gpuclust.density.dbscan import DBSCAN
from gpuclust.mixture.gaussian_mixture import GaussianMixture

__all__ = [
    "DBSCAN",
    "ConsensusClustering",
    "GaussianMixture",
    "IKMeans",
    "KMeans",
    "XMeans",
    "__version__",
    "config_context",
    "metrics",
    "plot",
    "select",
    "set_config",
]
