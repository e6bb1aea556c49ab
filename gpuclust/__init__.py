"""Clustering on CUDA, Numba or NumPy behind scikit-learn's interface.

The names in `__all__`, here and in the modules that it lists, are public. All else is private.
"""

from gpuclust import hierarchy, metrics, plot, select
from gpuclust._config import config_context, set_config
from gpuclust._version import __version__
from gpuclust.centroid.bisecting_kmeans import BisectingKMeans
from gpuclust.centroid.ikmeans import IKMeans
from gpuclust.centroid.kmeans import KMeans
from gpuclust.centroid.minibatch_kmeans import MiniBatchKMeans
from gpuclust.centroid.xmeans import XMeans
from gpuclust.consensus.estimator import ConsensusClustering
from gpuclust.density.dbscan import DBSCAN
from gpuclust.density.hdbscan import HDBSCAN
from gpuclust.hierarchy.agglomerative import AgglomerativeClustering
from gpuclust.hierarchy.hybrid import HybridClustering
from gpuclust.medoid.kmedians import KMedians
from gpuclust.medoid.kmedoids import KMedoids
from gpuclust.mixture.gaussian_mixture import GaussianMixture
from gpuclust.saving.archive import load, save

__all__ = [
    "DBSCAN",
    "HDBSCAN",
    "AgglomerativeClustering",
    "BisectingKMeans",
    "ConsensusClustering",
    "GaussianMixture",
    "HybridClustering",
    "IKMeans",
    "KMeans",
    "KMedians",
    "KMedoids",
    "MiniBatchKMeans",
    "XMeans",
    "__version__",
    "config_context",
    "hierarchy",
    "load",
    "metrics",
    "plot",
    "save",
    "select",
    "set_config",
]
