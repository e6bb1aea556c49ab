"""The `gpuclust` command."""

import warnings
from typing import Annotated

import typer

from gpuclust._version import __version__
from gpuclust.cli import fit
from gpuclust.cli.doctor import doctor
from gpuclust.cli.terminal import say

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
app.add_typer(fit.app, name="fit")
app.command()(doctor)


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
    """Cluster the rows of a file, on a GPU if there is one."""


def main() -> None:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}", error=True)
        try:
            app(prog_name="gpuclust")
        except (ValueError, RuntimeError, MemoryError, OSError) as error:
            say(f"Error: {error}", error=True)
            raise SystemExit(1) from None
