"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from gpuclust.hierarchy.building import METHODS
from gpuclust.metrics.definitions import METRIC_NAMES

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
Metric = Annotated[str, typer.Option(help=f"{', '.join(METRIC_NAMES)} or precomputed.")]
Linkage = Annotated[str, typer.Option(help=f"{', '.join(METHODS)}.")]
Runs = Annotated[int, typer.Option(min=1, help="Runs from different starts; the best is kept.")]
