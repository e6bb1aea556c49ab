"""`gpuclust fit`: cluster the rows of a file."""

import sys
import time
from decimal import ROUND_CEILING, Context
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from gpuclust.centroid.kmeans import KMeans
from gpuclust.cli.terminal import listing, say_field
from gpuclust.density.dbscan import DBSCAN
from gpuclust.io.reading import read_table
from gpuclust.io.table import Table
from gpuclust.io.writing import check_output, write_labelled
from gpuclust.metrics.definitions import METRIC_NAMES
from gpuclust.select import suggest_eps

app = typer.Typer(no_args_is_help=True, help="Cluster the rows of a file.")

_MOST_SIZES = 100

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
    clusters: Annotated[int, typer.Option("--clusters", "-k", min=1, help="How many.")] = 8,
    output: Output = None,
    header: Header = None,
    seed: Seed = 0,
    backend: BackendName = None,
) -> None:
    """k-means on every column of numbers, from a k-means++ start."""
    table = _read(file, output, header)
    if len(table.values) < clusters:
        raise ValueError(f"{file} has {len(table.values)} rows, too few for -k {clusters}.")
    model = KMeans(clusters, random_state=seed, backend=backend, verbose=sys.stderr.isatty())
    start = time.perf_counter()
    model.fit(table.values)
    seconds = time.perf_counter() - start

    _describe(table)
    sizes = np.bincount(model.labels_, minlength=clusters)
    say_field("sizes", listing([str(size) for size in sizes], _MOST_SIZES))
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
    say_field("sizes", listing([str(size) for size in sizes], _MOST_SIZES) or "none")
    say_field("noise", f"{n_noise} ({n_noise / len(model.labels_):.1%})")
    say_field("backend", model.backend_)
    say_field("time", f"{seconds:.3f} s")
    _write(output, table, model.labels_)


def _rounded_up(eps: float) -> float:
    """To a few digits, so that what is printed gives the same clusters when it is typed in."""
    return float(Context(prec=4, rounding=ROUND_CEILING).create_decimal(eps))


def _read(file: Path, output: Path | None, header: bool | None) -> Table:
    if output is not None:
        check_output(output, file)
    return read_table(file, header)


def _write(output: Path | None, table: Table, labels: np.ndarray) -> None:
    if output is not None:
        write_labelled(output, table, labels)
        say_field("wrote", str(output))


def _describe(table: Table) -> None:
    say_field("rows", f"{len(table.values)}{'' if table.has_header else ' (no header)'}")
    say_field("columns", listing([table.names[place] for place in table.used]))
    unused = sorted(set(range(len(table.names))) - set(table.used))
    if unused:
        say_field("left out", listing([table.names[place] for place in unused]))
