"""The `gpuclust` command."""

from typing import Annotated

import typer

from gpuclust._version import __version__
from gpuclust.cli import fit
from gpuclust.cli.doctor import doctor
from gpuclust.cli.palette import palette
from gpuclust.cli.predict import predict
from gpuclust.cli.score import score
from gpuclust.cli.terminal import say

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
app.add_typer(fit.app, name="fit")
for _command in (predict, score, fit.choose_k, palette, doctor):
    app.command()(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"gpuclust {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Cluster the rows of a file, on a GPU if there is one.

    Start with: gpuclust fit kmeans FILE --scale zscore -o clusters.csv --report clusters.html
    """


def main() -> None:
    try:
        app(prog_name="gpuclust")
    except (ValueError, TypeError, RuntimeError, MemoryError, OSError) as error:
        say(f"Error: {str(error) or type(error).__name__}", error=True)
        raise SystemExit(1) from None
