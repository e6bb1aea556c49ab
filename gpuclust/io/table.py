"""A file's rows: as numbers to cluster, and as they are to be written back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

LABEL_COLUMN = "cluster"
PROBABILITY_SUFFIX = "_probability"


@dataclass(frozen=True)
class Table:
    names: list[str]
    """Of all columns, in order. They need not differ."""
    used: list[int]
    """The places of the columns that `values` holds."""
    values: np.ndarray
    cells: Callable[[slice], pl.DataFrame]
    """Some rows with all their columns; text is as the file had it."""
    has_header: bool


def made_up_names(count: int) -> list[str]:
    return [f"x{place + 1}" for place in range(count)]


def as_numbers(text: pl.Expr) -> pl.Expr:
    """Null where a cell is no number."""
    return text.str.strip_chars().cast(pl.Float64, strict=False)
