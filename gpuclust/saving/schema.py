"""What a file holds for each kind of estimator. These names are part of the format.

An attribute has a shape, in letters that must agree within one model; "" for any value; and a
leading "?" if it may be absent or None.
"""

from typing import Any

import numpy as np
from sklearn.preprocessing import MinMaxScaler, StandardScaler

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
from gpuclust.hierarchy.tree import check_linkage
from gpuclust.medoid.kmedians import KMedians
from gpuclust.medoid.kmedoids import KMedoids
from gpuclust.mixture.gaussian_mixture import GaussianMixture
from gpuclust.mixture.gaussians import spread_shape
from gpuclust.modes.denclue import DENCLUE
from gpuclust.modes.kernel_density import KernelDensity
from gpuclust.modes.mean_shift import MeanShift
from gpuclust.saving.coder import ColumnCoder
from gpuclust.summary.birch import Birch
from gpuclust.summary.tree import Tree

_COLUMNS = {"n_features_in_": "", "feature_names_in_": "?d"}
_FITTED = _COLUMNS | {"backend_": ""}
_LABELLED = _FITTED | {"labels_": "n"}
_CENTRES = _LABELLED | {"cluster_centers_": "kd", "inertia_": "", "n_iter_": ""}
_METRIC = {"_fitted_metric": "", "_fitted_options": ""}

ATTRIBUTES: dict[type, dict[str, str]] = {
    KMeans: _CENTRES,
    KMedians: _CENTRES,
    XMeans: _CENTRES | {"n_clusters_": ""},
    IKMeans: _CENTRES | {"n_clusters_": ""},
    MiniBatchKMeans: _CENTRES
    | {"labels_": "?n", "n_iter_": "?", "n_steps_": "", "_means": "", "_random": ""},
    BisectingKMeans: _CENTRES | {"node_centers_": "td", "linkage_matrix_": "m4"},
    KMedoids: _CENTRES | _METRIC | {"cluster_centers_": "?kd", "medoid_indices_": "k"},
    GaussianMixture: _FITTED
    | {"weights_": "k", "means_": "kd"}
    | dict.fromkeys(("covariances_", "precisions_", "precisions_cholesky_", "converged_"), "")
    | dict.fromkeys(("n_iter_", "lower_bound_", "lower_bounds_"), ""),
    DBSCAN: _LABELLED
    | _METRIC
    | {"core_sample_indices_": "c", "components_": "cd", "_fitted_eps": ""},
    HDBSCAN: _LABELLED
    | _METRIC
    | {"probabilities_": "n", "core_distances_": "n", "linkage_matrix_": "m4", "_reaches": "k"}
    | {"centroids_": "?kd", "medoids_": "?kd", "_rows": "?nd", "_fitted_reachability": ""},
    AgglomerativeClustering: _LABELLED
    | {"linkage_matrix_": "m4", "children_": "m2", "distances_": "m"}
    | dict.fromkeys(("n_clusters_", "n_leaves_", "n_connected_components_"), ""),
    HybridClustering: _LABELLED
    | {"cluster_centers_": "kd", "linkage_matrix_": "m4", "_is_reassigned": ""}
    | {"prototypes_": "pd", "prototype_sizes_": "p", "prototype_labels_": "p"},
    ConsensusClustering: _LABELLED | {"confidence_": "n"},
    KernelDensity: _FITTED | {"bandwidth_": "", "_rows": "nd", "_weights": "?n"},
    MeanShift: _LABELLED | {"cluster_centers_": "kd", "bandwidth_": "", "n_iter_": ""},
    DENCLUE: _LABELLED
    | {"attractors_": "kd", "attractor_labels_": "k", "_rows": "nd"}
    | dict.fromkeys(("bandwidth_", "log_min_density_", "n_iter_"), ""),
    OPTICS: _LABELLED
    | dict.fromkeys(("ordering_", "reachability_", "core_distances_", "predecessor_"), "n")
    | {"cluster_hierarchy_": "?m2"},
    SpectralClustering: _LABELLED | {"affinity_matrix_": "nn"},
    KernelKMeans: _LABELLED
    | {"_rows": "?nd", "_norms": "k", "gamma_": "?", "inertia_": "", "n_iter_": ""},
    AffinityPropagation: _LABELLED
    | {"cluster_centers_": "?kd", "cluster_centers_indices_": "k", "affinity_matrix_": "nn"}
    | {"n_iter_": ""},
    Birch: _FITTED
    | {"labels_": "?n", "_tree": "", "subcluster_centers_": "kd"}
    | {"subcluster_sizes_": "k", "subcluster_labels_": "k"},
    ColumnCoder: {"numeric_": "", "levels_": "", "offsets_": "e", "scales_": "e", "fills_": "?e"},
    StandardScaler: _COLUMNS | {"mean_": "?d", "var_": "?d", "scale_": "?d", "n_samples_seen_": ""},
    MinMaxScaler: _COLUMNS
    | dict.fromkeys(("min_", "scale_", "data_min_", "data_max_", "data_range_"), "d")
    | {"n_samples_seen_": ""},
}
KINDS = {kind.__name__: kind for kind in ATTRIBUTES}


def check_attributes(model: Any) -> None:
    """Kernels trust the shapes that they are given."""
    sizes: dict[str, Any] = {"2": 2, "4": 4, "d": getattr(model, "n_features_in_", None)}
    for name, shape in ATTRIBUTES[type(model)].items():
        value = vars(model).get(name)
        if value is None and not shape.startswith("?"):
            raise ValueError(f"{name} is missing")
        if value is not None and (letters := shape.lstrip("?")):
            found = getattr(value, "shape", ())
            if len(found) != len(letters) or found != tuple(map(sizes.setdefault, letters, found)):
                raise ValueError(f"{name} has the wrong shape, {found}")
    if isinstance(model, BisectingKMeans):
        if (sizes["m"], sizes["t"]) != (sizes["k"] - 1, 2 * sizes["k"] - 1):
            raise ValueError("the tree does not fit the centres")
        if sizes["m"]:
            check_linkage(model.linkage_matrix_)
    if isinstance(model, Birch):
        Tree(*model._tree).check(sizes["d"])
    if isinstance(model, GaussianMixture):
        wanted = spread_shape(model.covariance_type, *model.means_.shape)
        if {np.shape(model.covariances_), np.shape(model.precisions_cholesky_)} != {wanted}:
            raise ValueError("the covariances do not fit covariance_type")
