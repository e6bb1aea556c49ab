"""Writing a table's rows with their labels."""

import itertools
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl

from gpuclust._arrays import spans
from gpuclust.io.table import LABEL_COLUMN, PROBABILITY_SUFFIX, Table, as_numbers

_STEP_CELLS = 1 << 21


def check_output(path: Path, source: Path) -> None:
    """Before any work is done, so that none is lost."""
    if path.exists() and source.exists() and path.samefile(source):
        problem = "it is the input. Choose another name."
    elif path.suffix.lower() != ".csv":
        problem = "the output is CSV, so its name must end in .csv."
    elif path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        problem = "it exists, and is not a file that may be replaced."
    elif not path.resolve().parent.is_dir():
        problem = "its folder does not exist."
    elif not os.access(path.resolve().parent, os.W_OK):
        problem = "its folder is not writable."
    else:
        return
    raise ValueError(f"Cannot write {path}: {problem}")


def write_labelled(
    path: Path, table: Table, labels: np.ndarray, probabilities: np.ndarray | None = None
) -> None:
    added = {"": labels} | ({} if probabilities is None else {PROBABILITY_SUFFIX: probabilities})
    stems = itertools.chain([LABEL_COLUMN], (f"{LABEL_COLUMN}_{n}" for n in itertools.count(2)))
    stem = next(stem for stem in stems if all(stem + end not in table.names for end in added))
    with _replacing(path) as file:
        names = [*table.names, *(stem + end for end in added)]
        _write_rows(pl.DataFrame([names], orient="row"), file)
        for part in spans(len(labels), _STEP_CELLS // len(table.names)):
            columns = [pl.Series(f"label{end}", values[part]) for end, values in added.items()]
            _write_rows(table.cells(part).with_columns(columns), file)


def _write_rows(rows: pl.DataFrame, file: BinaryIO) -> None:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    text = pl.col(pl.String)
    is_number = as_numbers(text).is_finite().fill_null(False)
    risky = text.str.contains(r"^(\s*[=+\-@]|[\t\r])") & ~is_number
    safe = pl.when(risky).then(text.str.replace("^", "'")).otherwise(text).name.keep()
    file.write(rows.with_columns(safe).write_csv(include_header=False).encode())


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """The file appears whole, or whatever was there stays."""
    target = path.resolve()
    draft = target.with_name(f".gpuclust-{secrets.token_hex(6)}.part")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
        draft.replace(target)
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        draft.unlink(missing_ok=True)
