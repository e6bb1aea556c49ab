"""Opening a file of rows, whatever its format."""

from pathlib import Path

import numpy as np
import polars as pl

from gpuclust.io.delimited import read_csv
from gpuclust.io.table import Table, made_up_names

_NPY_MAGIC = b"\x93NUMPY"
_HEAD_BYTES = 1 << 16


def read_table(path: Path, header: bool | None = None) -> Table:
    """`header` says whether a CSV file's first row holds names; None lets its cells decide."""
    try:
        if path.exists() and not path.is_file():
            raise ValueError("it is not a regular file.")
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        if not head.strip():
            raise ValueError("it is empty.")
        if head.startswith(_NPY_MAGIC):
            return _read_npy(path)
        if path.suffix.lower() == ".npy":
            raise ValueError("it is not in NumPy's .npy format.")
        return read_csv(path, head, header)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror or error}.") from error
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {error}") from error


def _read_npy(path: Path) -> Table:
    try:
        values = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # NumPy parses the header as Python, which fails in many ways.
        raise ValueError(f"it is damaged, or holds objects and not numbers ({error}).") from error
    if values.dtype.kind not in "biuf" or values.ndim not in (1, 2):
        raise ValueError(
            f"it holds {values.dtype} of shape {values.shape}, and not a matrix of real numbers."
        )
    matrix = values[:, None] if values.ndim == 1 else values
    dtype = matrix.dtype.newbyteorder("=")
    if dtype.kind == "f":  # Polars writes these two only.
        dtype = np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)

    def cells(part: slice) -> pl.DataFrame:
        return pl.from_numpy(np.asarray(matrix[part], dtype), orient="row")

    width = matrix.shape[1]
    return Table(made_up_names(width), list(range(width)), matrix, cells, has_header=False)
