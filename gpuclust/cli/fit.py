"""`gpuclust fit`: cluster the rows of a file."""

import sys
import time
from collections.abc import Iterable
from decimal import ROUND_CEILING, Context
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from gpuclust._arrays import spans
from gpuclust._parameters import check_choice
from gpuclust.centroid.kmeans import KMeans
from gpuclust.cli.terminal import listing, say_field
from gpuclust.density.dbscan import DBSCAN
from gpuclust.io.reading import read_table
from gpuclust.io.table import Table
from gpuclust.io.writing import check_output, write_labelled
from gpuclust.metrics.definitions import METRIC_NAMES
from gpuclust.mixture.gaussian_mixture import GaussianMixture
from gpuclust.mixture.gaussians import COVARIANCE_TYPES
from gpuclust.select import suggest_eps

app = typer.Typer(no_args_is_help=True, help="Cluster the rows of a file.")

_MOST_SIZES = 100
_STEP_PROBABILITIES = 1 << 22

File = Annotated[
    Path, typer.Argument(metavar="FILE", help="A .npy matrix, or comma-separated UTF-8 text.")
]
Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", help="Write the rows, with a cluster column, to this .csv."),
]
Header = Annotated[
    bool | None,
    typer.Option(
        "--header/--no-header",
        help="Whether the first row holds names. By default its cells decide.",
        show_default=False,
    ),
]
Clusters = Annotated[int, typer.Option("--clusters", "-k", min=1, help="How many.")]
Seed = Annotated[
    int, typer.Option(min=0, max=2**32 - 1, help="The same seed gives the same clusters.")
]
BackendName = Annotated[
    str | None,
    typer.Option(help="auto, cuda, numba or numpy. By default GPUCLUST_BACKEND, else auto."),
]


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
    table = _read(file, output, header, clusters)
    model = KMeans(clusters, random_state=seed, backend=backend, verbose=sys.stderr.isatty())
    start = time.perf_counter()
    model.fit(table.values)
    seconds = time.perf_counter() - start

    _describe(table)
    _say_sizes(np.bincount(model.labels_, minlength=clusters))
    say_field("SSE", f"{model.inertia_:.7g}")
    say_field("backend", model.backend_)
    say_field("time", f"{seconds:.3f} s, {model.n_iter_} iterations")
    _write(output, table, model.labels_)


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
    metric: Annotated[
        str, typer.Option(help=f"{', '.join(METRIC_NAMES)} or precomputed.")
    ] = "euclidean",
    output: Output = None,
    header: Header = None,
    backend: BackendName = None,
) -> None:
    """DBSCAN on every column of numbers. Noise gets cluster -1."""
    table, origin = _read(file, output, header), ""
    start = time.perf_counter()
    if eps is None:
        eps = _rounded_up(suggest_eps(table.values, min_samples, metric=metric, backend=backend))
        origin = " (suggested: the knee of the k-distance curve; set another with --eps)"
    model = DBSCAN(
        eps, min_samples=min_samples, metric=metric, backend=backend, verbose=sys.stderr.isatty()
    )
    model.fit(table.values)
    seconds = time.perf_counter() - start

    _describe(table)
    n_noise, *sizes = np.bincount(model.labels_ + 1)
    say_field("eps", f"{eps!r}{origin}")
    say_field("clusters", str(len(sizes)))
    _say_sizes(sizes)
    say_field("noise", f"{n_noise} ({n_noise / len(model.labels_):.1%})")
    say_field("backend", model.backend_)
    say_field("time", f"{seconds:.3f} s")
    _write(output, table, model.labels_)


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
    table = _read(file, output, header, clusters)
    model = GaussianMixture(
        clusters,
        covariance_type=covariance,
        reg_covar=reg_covar,
        max_iter=max_iter,
        random_state=seed,
        backend=backend,
        verbose=sys.stderr.isatty(),
    )
    start = time.perf_counter()
    model.fit(table.values)
    seconds = time.perf_counter() - start

    labels, probabilities = _likeliest(model, table.values)
    _describe(table)
    _say_sizes(np.bincount(labels, minlength=clusters))
    say_field("log-lik", f"{model.score(table.values):.7g} a row")
    say_field("BIC", f"{model.bic(table.values):.7g}")
    say_field("backend", model.backend_)
    say_field("time", f"{seconds:.3f} s, {model.n_iter_} iterations")
    _write(output, table, labels, probabilities)


def _likeliest(model: GaussianMixture, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's component and its probability, without holding those of all components."""
    labels, probabilities = np.empty(len(rows), np.intp), np.empty(len(rows))
    for part in spans(len(rows), _STEP_PROBABILITIES // model.n_components):
        shares = model.predict_proba(rows[part])
        labels[part], probabilities[part] = shares.argmax(axis=1), shares.max(axis=1)
    return labels, probabilities.round(6)


def _say_sizes(sizes: Iterable[int]) -> None:
    say_field("sizes", listing([str(size) for size in sizes], _MOST_SIZES) or "none")


def _rounded_up(eps: float) -> float:
    """To a few digits, so that what is printed gives the same clusters when it is typed in."""
    return float(Context(prec=4, rounding=ROUND_CEILING).create_decimal(eps))


def _read(file: Path, output: Path | None, header: bool | None, clusters: int = 1) -> Table:
    if output is not None:
        check_output(output, file)
    table = read_table(file, header)
    if len(table.values) < clusters:
        raise ValueError(f"{file} has {len(table.values)} rows, too few for -k {clusters}.")
    return table


def _write(output: Path | None, table: Table, *columns: np.ndarray) -> None:
    if output is not None:
        write_labelled(output, table, *columns)
        say_field("wrote", str(output))


def _describe(table: Table) -> None:
    say_field("rows", f"{len(table.values)}{'' if table.has_header else ' (no header)'}")
    say_field("columns", listing([table.names[place] for place in table.used]))
    unused = sorted(set(range(len(table.names))) - set(table.used))
    if unused:
        say_field("left out", listing([table.names[place] for place in unused]))
