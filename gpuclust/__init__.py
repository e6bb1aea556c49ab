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
from gpuclust.density.optics import OPTICS
from gpuclust.graph.affinity_propagation import AffinityPropagation
from gpuclust.graph.kernel_kmeans import KernelKMeans
from gpuclust.graph.spectral import SpectralClustering
from gpuclust.hierarchy.agglomerative import AgglomerativeClustering
from gpuclust.hierarchy.hybrid import HybridClustering
from gpuclust.medoid.kmedians import KMedians
from gpuclust.medoid.kmedoids import KMedoids
from gpuclust.mixture.gaussian_mixture import GaussianMixture
from gpuclust.modes.bandwidth import estimate_bandwidth
from gpuclust.modes.denclue import DENCLUE
from gpuclust.modes.kernel_density import KernelDensity
from gpuclust.modes.mean_shift import MeanShift
from gpuclust.saving.archive import load, save
from gpuclust.summary.birch import Birch

__all__ = [
    "DBSCAN",
    "DENCLUE",
    "HDBSCAN",
    "OPTICS",
    "AffinityPropagation",
    "AgglomerativeClustering",
    "Birch",
    "BisectingKMeans",
    "ConsensusClustering",
    "GaussianMixture",
    "HybridClustering",
    "IKMeans",
    "KMeans",
    "KMedians",
    "KMedoids",
    "KernelDensity",
    "KernelKMeans",
    "MeanShift",
    "MiniBatchKMeans",
    "SpectralClustering",
    "XMeans",
    "__version__",
    "config_context",
    "estimate_bandwidth",
    "hierarchy",
    "load",
    "metrics",
    "plot",
    "save",
    "select",
    "set_config",
]
