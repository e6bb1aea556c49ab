"""`gpuclust fit`: cluster the rows of a file."""

import sys
import time
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from gpuclust.centroid.kmeans import KMeans
from gpuclust.cli.terminal import listing, say_field
from gpuclust.io.reading import read_table
from gpuclust.io.table import Table
from gpuclust.io.writing import check_output, write_labelled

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
    if output is not None:
        check_output(output, file)
    table = read_table(file, header)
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
    if output is not None:
        write_labelled(output, table, model.labels_)
        say_field("wrote", str(output))


def _describe(table: Table) -> None:
    say_field("rows", f"{len(table.values)}{'' if table.has_header else ' (no header)'}")
    say_field("columns", listing([table.names[place] for place in table.used]))
    unused = sorted(set(range(len(table.names))) - set(table.used))
    if unused:
        say_field("left out", listing([table.names[place] for place in unused]))
