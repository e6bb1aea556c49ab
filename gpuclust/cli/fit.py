"""`gpuclust fit`: cluster the rows of a file."""

from decimal import ROUND_CEILING, Context
from typing import Annotated

import numpy as np
import typer

import gpuclust
from gpuclust._arrays import spans
from gpuclust._parameters import check_choice
from gpuclust.cli.job import Job
from gpuclust.cli.options import (
    BackendName,
    Clusters,
    File,
    Header,
    Linkage,
    Metric,
    Output,
    Runs,
    Seed,
)
from gpuclust.cli.terminal import listing
from gpuclust.medoid.kmedoids import RUNS_BY_METHOD
from gpuclust.mixture.gaussians import COVARIANCE_TYPES

app = typer.Typer(no_args_is_help=True, help="Cluster the rows of a file.")

_STEP_PROBABILITIES = 1 << 22


@app.command()
def kmeans(
    file: File,
    clusters: Clusters = 8,
    output: Output = None,
    header: Header = None,
    seed: Seed = 0,
    backend: BackendName = None,
) -> None:
    """k-means on every column of numbers, from a k-means++ start."""
    job = Job(file, output, header, clusters)
    model = job.fit(gpuclust.KMeans(clusters, random_state=seed, backend=backend))
    job.finish(model.labels_, SSE=f"{model.inertia_:.7g}")


@app.command()
def dbscan(
    file: File,
    eps: Annotated[
        float | None,
        typer.Option(help="The farthest that neighbours may be. By default, one is suggested."),
    ] = None,
    min_samples: Annotated[
        int, typer.Option(min=1, help="Rows within eps, itself included, that make a row core.")
    ] = 5,
    metric: Metric = "euclidean",
    output: Output = None,
    header: Header = None,
    backend: BackendName = None,
) -> None:
    """DBSCAN on every column of numbers. Noise gets cluster -1."""
    job, origin = Job(file, output, header), ""
    if eps is None:
        eps = _rounded_up(
            gpuclust.select.suggest_eps(job.rows, min_samples, metric=metric, backend=backend)
        )
        origin = " (suggested: the knee of the k-distance curve; set another with --eps)"
    model = job.fit(gpuclust.DBSCAN(eps, min_samples=min_samples, metric=metric, backend=backend))
    job.finish(model.labels_, eps=f"{eps!r}{origin}")


@app.command()
def gmm(
    file: File,
    clusters: Clusters = 8,
    covariance: Annotated[str, typer.Option(help=f"{', '.join(COVARIANCE_TYPES)}.")] = "full",
    reg_covar: Annotated[float, typer.Option(min=0, help="Added to every variance.")] = 1e-6,
    max_iter: Annotated[int, typer.Option(min=1, help="The most iterations of EM.")] = 100,
    output: Output = None,
    header: Header = None,
    seed: Seed = 0,
    backend: BackendName = None,
) -> None:
    """A Gaussian mixture on every column of numbers. Each row also gets its probability."""
    check_choice("--covariance", covariance, COVARIANCE_TYPES)
    job = Job(file, output, header, clusters)
    model = gpuclust.GaussianMixture(
        clusters,
        covariance_type=covariance,
        reg_covar=reg_covar,
        max_iter=max_iter,
        random_state=seed,
        backend=backend,
    )
    job.fit(model)
    fields = {"log-lik": f"{model.score(job.rows):.7g} a row", "BIC": f"{model.bic(job.rows):.7g}"}
    labels, probabilities = _likeliest(model, job.rows)
    job.finish(labels, probabilities, **fields)


@app.command()
def agglomerative(
    file: File,
    clusters: Annotated[
        int | None, typer.Option("--clusters", "-k", min=1, help="How many; by default 2.")
    ] = None,
    threshold: Annotated[
        float | None, typer.Option(min=0, help="In place of -k: the height of the cut.")
    ] = None,
    linkage: Linkage = "ward",
    metric: Metric = "euclidean",
    output: Output = None,
    header: Header = None,
    backend: BackendName = None,
) -> None:
    """Merge the nearest clusters until one is left, and cut that tree."""
    if clusters is not None and threshold is not None:
        raise ValueError("Pass -k or --threshold, not both.")
    k = (clusters or 2) if threshold is None else None
    job = Job(file, output, header, k or 1)
    model = gpuclust.AgglomerativeClustering(
        k, distance_threshold=threshold, linkage=linkage, metric=metric, backend=backend
    )
    job.finish(job.fit(model).labels_)


@app.command()
def bisecting(
    file: File,
    clusters: Clusters = 8,
    n_init: Runs = 1,
    output: Output = None,
    header: Header = None,
    seed: Seed = 0,
    backend: BackendName = None,
) -> None:
    """Split the cluster with the largest error in two, until there are enough."""
    job = Job(file, output, header, clusters)
    model = gpuclust.BisectingKMeans(clusters, n_init=n_init, random_state=seed, backend=backend)
    job.finish(job.fit(model).labels_, SSE=f"{model.inertia_:.7g}")


@app.command()
def hybrid(
    file: File,
    clusters: Clusters = 2,
    prototypes: Annotated[int, typer.Option(min=2, help="The leaves of the tree.")] = 1000,
    linkage: Linkage = "ward",
    reassign: Annotated[bool, typer.Option(help="Finish with k-means.")] = False,
    output: Output = None,
    header: Header = None,
    seed: Seed = 0,
    backend: BackendName = None,
) -> None:
    """A hierarchy for many rows: it merges the centres of a fine k-means."""
    job = Job(file, output, header, clusters)
    model = gpuclust.HybridClustering(
        clusters,
        n_prototypes=prototypes,
        linkage=linkage,
        reassign=reassign,
        random_state=seed,
        backend=backend,
    )
    job.finish(job.fit(model).labels_)


@app.command()
def hdbscan(
    file: File,
    min_cluster_size: Annotated[int, typer.Option(min=2, help="Smaller groups are noise.")] = 5,
    min_samples: Annotated[
        int | None, typer.Option(min=1, help="Rows that measure the density; by default as many.")
    ] = None,
    metric: Metric = "euclidean",
    output: Output = None,
    header: Header = None,
    backend: BackendName = None,
) -> None:
    """Clusters of any shape and density. Noise gets cluster -1, and each row its probability."""
    job = Job(file, output, header)
    model = job.fit(gpuclust.HDBSCAN(min_cluster_size, min_samples, metric=metric, backend=backend))
    job.finish(model.labels_, model.probabilities_.round(6))


@app.command()
def kmedoids(
    file: File,
    clusters: Clusters = 8,
    method: Annotated[str, typer.Option(help=f"{', '.join(RUNS_BY_METHOD)}.")] = "fasterpam",
    metric: Metric = "euclidean",
    output: Output = None,
    header: Header = None,
    seed: Seed = 0,
    backend: BackendName = None,
) -> None:
    """Clusters around k of the rows, in any metric."""
    job = Job(file, output, header, clusters)
    model = job.fit(
        gpuclust.KMedoids(
            clusters, method=method, metric=metric, random_state=seed, backend=backend
        )
    )
    medoids = listing([str(row + 1) for row in model.medoid_indices_])
    job.finish(model.labels_, loss=f"{model.inertia_:.7g}", medoids=f"data rows {medoids}")


@app.command()
def kmedians(
    file: File,
    clusters: Clusters = 8,
    n_init: Runs = 1,
    output: Output = None,
    header: Header = None,
    seed: Seed = 0,
    backend: BackendName = None,
) -> None:
    """Clusters around medians, by Manhattan distance. Outliers do not move them."""
    job = Job(file, output, header, clusters)
    model = job.fit(gpuclust.KMedians(clusters, n_init=n_init, random_state=seed, backend=backend))
    job.finish(model.labels_, loss=f"{model.inertia_:.7g}")


def _likeliest(model: gpuclust.GaussianMixture, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's component and its probability, without holding those of all components."""
    labels, probabilities = np.empty(len(rows), np.intp), np.empty(len(rows))
    for part in spans(len(rows), _STEP_PROBABILITIES // model.n_components):
        shares = model.predict_proba(rows[part])
        labels[part], probabilities[part] = shares.argmax(axis=1), shares.max(axis=1)
    return labels, probabilities.round(6)


def _rounded_up(eps: float) -> float:
    """To a few digits, so that what is printed gives the same clusters when it is typed in."""
    return float(Context(prec=4, rounding=ROUND_CEILING).create_decimal(eps))
