"""Draw every clusterer on the usual toy shapes, as methods.png. It needs the plot extra."""

import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn import datasets
from sklearn.preprocessing import scale

import gpuclust as g

N_ROWS = 600
SEED: dict[str, Any] = {"random_state": 0}


def shapes() -> dict[str, tuple[np.ndarray, int]]:
    """Each with its number of groups."""
    round_groups = datasets.make_blobs(N_ROWS, random_state=170)[0]
    return {
        "rings": (datasets.make_circles(N_ROWS, factor=0.3, noise=0.04, **SEED)[0], 2),
        "moons": (datasets.make_moons(N_ROWS, noise=0.05, **SEED)[0], 2),
        "round": (round_groups, 3),
        "unequal": (datasets.make_blobs(N_ROWS, cluster_std=[1, 2.5, 0.5], random_state=170)[0], 3),
        "long": (round_groups @ [[0.6, -0.6], [-0.4, 0.8]], 3),
        "none": (np.random.default_rng(0).random((N_ROWS, 2)), 3),
    }


def methods(k: int) -> list:
    return [
        *(kind(k, **SEED) for kind in (g.KMeans, g.MiniBatchKMeans, g.BisectingKMeans)),
        *(kind(k, **SEED) for kind in (g.ConsensusClustering, g.KMedians, g.KMedoids)),
        g.XMeans(**SEED),
        g.IKMeans(min_cluster_size=30),
        g.GaussianMixture(k, n_init=3, **SEED),
        g.Birch(n_clusters=k, threshold=0.2),
        g.AgglomerativeClustering(k),
        g.HybridClustering(k, n_prototypes=60, linkage="single", **SEED),
        g.DBSCAN(0.25, min_samples=6),
        g.HDBSCAN(20, 8),
        g.OPTICS(min_samples=12, xi=0.05, min_cluster_size=0.15),
        g.MeanShift(bandwidth=0.9),
        g.DENCLUE(),
        g.SpectralClustering(k, affinity="nearest_neighbors", **SEED),
        g.KernelKMeans(k, gamma=1.5, **SEED),
        g.AffinityPropagation(damping=0.9, preference=-150, **SEED),
    ]


warnings.simplefilter("ignore")
figure = Figure((13, 11), layout="constrained")
halves = [half.subplots(10, 6) for half in figure.subfigures(1, 2, squeeze=False)[0]]
for column, (name, (rows, k)) in enumerate(shapes().items()):
    rows = scale(rows)
    for place, model in enumerate(methods(k)):
        ax = g.plot.clusters(
            rows, model.fit_predict(rows), ax=halves[place // 10][place % 10, column]
        )
        ax.collections[0].set_sizes([2])
        title = type(model).__name__.removesuffix("Clustering").replace("Pro", "\nPro")
        ax.set(xticks=[], yticks=[], xlabel="", title=name * (place % 10 == 0))
        ax.set_ylabel(title * (column == 0), size=8)
        if ax.get_legend():
            ax.get_legend().remove()
figure.savefig("methods.png", dpi=90)
