"""Clustering on CUDA, Numba or NumPy behind scikit-learn's interface.

The names in `__all__`, here and in `gpuclust.metrics`, are public. Every other module is private.
"""

from gpuclust import metrics
from gpuclust._config import config_context, set_config
from gpuclust._version import __version__
from gpuclust.centroid.kmeans import KMeans

__all__ = ["KMeans", "__version__", "config_context", "metrics", "set_config"]
