"""The methods of `gpuclust fit`, and their estimators' parameters as options."""

import inspect
from dataclasses import dataclass, field, make_dataclass
from typing import Annotated, Any

import typer

import gpuclust
from gpuclust.centroid.initialisation import INITIALISATIONS
from gpuclust.distance.definitions import METRIC_NAMES
from gpuclust.hierarchy.building import METHODS as LINKAGES

METRIC_HELP = f"{', '.join(METRIC_NAMES)}; or precomputed, for a square matrix."
_STARTS = f"{', '.join(INITIALISATIONS)}."

PARAMETERS: dict[str, tuple[type, str]] = {
    "init": (str, _STARTS),
    "n_init": (int, "Runs from different starts; the best is kept."),
    "max_iter": (int, "The most iterations."),
    "tol": (float, "Stop when an iteration changes less."),
    "metric": (str, METRIC_HELP),
    "p": (float, "The exponent of minkowski; 2 by default."),
    "refine": (bool, "Search on for a better optimum, at up to ten times the cost."),
    "batch_size": (int, "Rows in a batch."),
    "max_no_improvement": (int, "Stop after so many batches that did not help."),
    "init_size": (int, "Rows among which the start is chosen."),
    "reassignment_ratio": (float, "A centre with less than this share of the most rows restarts."),
    "bisecting_strategy": (
        str,
        "Split the cluster with the biggest_inertia, or the largest_cluster.",
    ),
    "min_clusters": (int, "The fewest clusters."),
    "max_clusters": (int, "The most clusters."),
    "min_cluster_size": (int, "Smaller groups are no clusters."),
    "max_cluster_size": (int, "Larger groups are split."),
    "n_runs": (int, "Runs of k-means that vote."),
    "covariance_type": (str, "full, tied, diag or spherical."),
    "reg_covar": (float, "Added to every variance."),
    "init_params": (str, "kmeans, k-means++, random or random_from_data."),
    "eps": (float, "The farthest that neighbours may be. By default, one is suggested."),
    "min_samples": (int, "Rows, itself included, that a core row has near it."),
    "cluster_selection_epsilon": (float, "Clusters that part below this distance stay together."),
    "cluster_selection_method": (str, "eom for lasting clusters, or leaf for the smallest."),
    "allow_single_cluster": (bool, "All rows may be one cluster."),
    "alpha": (float, "Divides the distances, but not the core distances."),
    "linkage": (str, f"{', '.join(LINKAGES)}."),
    "distance_threshold": (float, "In place of -k: the height of the cut."),
    "n_prototypes": (int, "The leaves of the tree."),
    "reassign": (bool, "Finish with k-means."),
    "method": (str, "fasterpam, alternate, clara or clarans."),
    "sample_size": (int, "Rows in a sample of clara, or failures that end clarans."),
    "bandwidth": (float, "The width of the kernel. By default, one is estimated."),
    "kernel": (str, "gaussian, epanechnikov or tophat."),
    "bin_seeding": (bool, "Climb from a grid, and not from every row."),
    "min_bin_freq": (int, "The fewest rows that a node of that grid needs."),
    "cluster_all": (bool, "Otherwise rows far from every centre are noise."),
    "min_density": (float, "Below this density is noise. By default 0.3 times the median."),
    "max_eps": (float, "The farthest that a row reaches."),
    "cluster_method": (str, "xi for valleys with steep walls, or dbscan for a cut at --eps."),
    "xi": (float, "How steep a valley's wall must be, from 0 to 1."),
    "predecessor_correction": (bool, "A valley's last rows must be reached from inside."),
    "affinity": (str, "rbf, nearest_neighbors, precomputed or precomputed_nearest_neighbors."),
    "gamma": (float, "The kernel is exp(-gamma d^2)."),
    "n_neighbors": (int, "Each row's edges in the graph."),
    "assign_labels": (str, "kmeans, discretize or cluster_qr."),
    "eigen_tol": (float, "The largest residual of an eigenvector."),
    "damping": (float, "From 0.5 to below 1; higher settles more surely."),
    "convergence_iter": (int, "Stop when the exemplars have been the same so many times."),
    "preference": (float, "Higher gives more clusters. By default the median affinity."),
    "threshold": (float, "The largest radius of a subcluster."),
    "branching_factor": (int, "The most entries in a node of the tree."),
}
_SHORT_FLAGS = {
    "covariance_type": "--covariance",
    "distance_threshold": "--threshold",
    "n_prototypes": "--prototypes",
}


@dataclass(frozen=True)
class Method:
    estimator: type
    summary: str
    helps: dict[str, str] = field(default_factory=dict)
    """Where a parameter's usual help does not fit."""

    @property
    def defaults(self) -> dict[str, Any]:
        return {
            name: own.default for name, own in inspect.signature(self.estimator).parameters.items()
        }

    @property
    def count_name(self) -> str | None:
        return next(
            (name for name in ("n_clusters", "n_components") if name in self.defaults), None
        )

    def options(self) -> type:
        """A dataclass for `command`. None leaves a parameter at its default."""
        found = []
        if self.count_name:
            k = _option("How many clusters, or auto to choose.", "--clusters", "-k", shown="auto")
            found.append(("clusters", Annotated[str | None, k], None))
        takes_p = "metric_params" in self.defaults and self.estimator is not gpuclust.KernelDensity
        for name in self.defaults | dict.fromkeys(["p"] * takes_p):
            if name in PARAMETERS:
                (kind, text), flag = PARAMETERS[name], f"--{name.replace('_', '-')}"
                default = None if name == "eps" else self.defaults.get(name)
                flag += f"/--no-{flag[2:]}" * (default is True)
                flags = [flag, *filter(None, [_SHORT_FLAGS.get(name)])]
                own = _option(self.helps.get(name, text), *flags, shown=default)
                found.append((name, Annotated[kind | None, own], None))
        return make_dataclass("Parameters", found)

    def build(self, given: dict[str, Any], seed: int, verbose: bool) -> Any:
        given = {name: value for name, value in given.items() if value is not None}
        if "p" in given:
            given["metric_params"] = {"p": given.pop("p")}
        usual = {"random_state": seed, "verbose": verbose}
        return self.estimator(**given, **{key: usual[key] for key in usual.keys() & self.defaults})


def _option(text: str, *flags: str, shown: Any) -> Any:
    default = False if shown is None or shown is False else str(shown)
    return typer.Option(*flags, help=text, rich_help_panel="The method", show_default=default)


METHODS = {
    "kmeans": Method(
        gpuclust.KMeans, "Round clusters around their means.", {"metric": "euclidean or cosine."}
    ),
    "minibatch": Method(gpuclust.MiniBatchKMeans, "A quicker, rougher k-means from small batches."),
    "bisecting": Method(
        gpuclust.BisectingKMeans, "Split one cluster in two, until there are enough."
    ),
    "xmeans": Method(gpuclust.XMeans, "k-means that finds k by splitting while BIC improves."),
    "ikmeans": Method(gpuclust.IKMeans, "k-means that finds k from groups far from the mean."),
    "consensus": Method(gpuclust.ConsensusClustering, "What many runs of k-means agree on."),
    "kmedians": Method(
        gpuclust.KMedians,
        "Clusters around medians, which outliers do not move.",
        {"init": "k-medians++ or random."},
    ),
    "kmedoids": Method(
        gpuclust.KMedoids,
        "Clusters around k of the rows, in any metric.",
        {"init": "k-medoids++ or random."},
    ),
    "gmm": Method(
        gpuclust.GaussianMixture, "Oval clusters that may overlap, with each row's probability."
    ),
    "dbscan": Method(
        gpuclust.DBSCAN, "Clusters of any shape and one density. Noise gets cluster -1."
    ),
    "hdbscan": Method(
        gpuclust.HDBSCAN, "Clusters of any shape and density. Noise gets cluster -1."
    ),
    "agglomerative": Method(
        gpuclust.AgglomerativeClustering, "Merge the nearest clusters, and cut that tree."
    ),
    "hybrid": Method(
        gpuclust.HybridClustering, "A tree for many rows: it merges the centres of a fine k-means."
    ),
    "birch": Method(gpuclust.Birch, "Sum the rows up in one pass, and cluster the summary."),
    "optics": Method(
        gpuclust.OPTICS,
        "Nested clusters of any shape, as valleys of an ordering.",
        {"eps": "For --cluster-method dbscan: the height of the cut."},
    ),
    "meanshift": Method(gpuclust.MeanShift, "Clusters around the peaks of the density."),
    "denclue": Method(gpuclust.DENCLUE, "Clusters of any shape, where the density stays high."),
    "spectral": Method(
        gpuclust.SpectralClustering, "The well-connected parts of a graph of the rows."
    ),
    "kernel-kmeans": Method(
        gpuclust.KernelKMeans,
        "k-means whose clusters may be curved.",
        {"kernel": "rbf or precomputed."},
    ),
    "affinity": Method(
        gpuclust.AffinityPropagation,
        "Rows vote for exemplars, which finds k.",
        {"affinity": "euclidean or precomputed."},
    ),
    "kde": Method(
        gpuclust.KernelDensity,
        "No clusters: the log of the density at each row.",
        {"bandwidth": "The width of the kernel.", "metric": "euclidean."},
    ),
}
