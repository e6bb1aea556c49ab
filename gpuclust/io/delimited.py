"""Comma-separated UTF-8 text. Anything else is refused, so that nothing is misread."""

import re
from pathlib import Path

import numpy as np
import polars as pl

from gpuclust.io.table import LABEL_COLUMN, PROBABILITY_SUFFIX, Table, as_numbers, made_up_names

_RESAVE = "Save it as comma-separated UTF-8 text."
_MISSING = ["", "na", "n/a", "null", "none", "?", "-"]
_LOCAL_NUMBER = r"^[-+]?\d+([,. ']\d{3})*([.,]\d+)?$"
"""Such as 1,234.5 or 1,5: a number, but which one depends on the country."""
_SHOWN_CHARACTERS = 40


def read_csv(path: Path, head: bytes, header: bool | None) -> Table:
    """Columns of numbers are used, and those of text left out. `head` is the start of the file."""
    text = _read_cells(path, head)
    numbers = text.select(as_numbers(pl.all()))
    if header is None:
        header = _starts_with_names(text, numbers)
    names = [name or "" for name in text.row(0)] if header else made_up_names(text.width)
    text, numbers = text.slice(int(header)), numbers.slice(int(header))
    if text.height == 0:
        raise ValueError("it has no rows below its header.")

    # The labels of an earlier run are no measurement.
    used = [
        place
        for place in _numeric_columns(text, numbers)
        if not re.fullmatch(rf"{LABEL_COLUMN}(_\d+)?({PROBABILITY_SUFFIX})?", names[place])
    ]
    if not used:
        raise ValueError("it has no column of numbers, such as 12 or -3.5.")
    for place in used:
        _check_column(text[:, place], numbers[:, place], names[place], first_row=1 + header)
    values = numbers[:, used].to_numpy(order="c")
    return Table(names, used, values, lambda part: text[part], header)


def _read_cells(path: Path, head: bytes) -> pl.DataFrame:
    if b"\0" in head:
        raise ValueError(f"it is neither a .npy file nor UTF-8 text. {_RESAVE}")
    lines = re.sub(rb'"[^"]*"', b"", head).splitlines()[:20]
    for separator, name in ((b";", "semicolons"), (b"\t", "tabs")):
        counts = {line.count(separator) for line in lines[: max(len(lines) - 1, 1)] if line}
        if len(counts) == 1 and 0 not in counts:
            raise ValueError(f"its columns are separated by {name}. {_RESAVE}")
    try:
        with path.open("rb") as file:  # Given a path, Polars would expand patterns in it.
            line_end = "\r" if b"\r" in head and b"\n" not in head else "\n"
            cells = pl.read_csv(file, has_header=False, infer_schema=False, eol_char=line_end)
    except pl.exceptions.PolarsError as error:
        raise ValueError(_explain(str(error))) from error
    filled = (
        cells.select(pl.any_horizontal(pl.all().str.strip_chars() != "")).to_series().arg_true()
    )
    if filled.is_empty():
        raise ValueError("all its cells are empty.")
    return cells.head(filled[-1] + 1)


def _explain(error: str) -> str:
    if "utf-8" in error.lower() or "utf8" in error.lower():
        return f"it is not UTF-8 text. {_RESAVE}"
    if "more fields" in error:
        return (
            "a row has more cells than the first. Remove any title or blank line above the header, "
            "and put quotes around cells that hold commas."
        )
    return f"it is not well-formed CSV; look for a stray quote ({error.splitlines()[0][:120]})."


def _numeric_columns(text: pl.DataFrame, numbers: pl.DataFrame) -> list[int]:
    """Those of which at least half the filled cells are numbers: a typo must not drop a column."""

    def is_numeric(place: int) -> bool:
        others = text[:, place].filter(numbers[:, place].is_null()).str.strip_chars().drop_nulls()
        n_local = int(others.str.contains(_LOCAL_NUMBER).sum())
        n_words = int((~others.str.to_lowercase().is_in(_MISSING)).sum()) - n_local
        return bool(numbers[:, place].count() + n_local >= max(n_words, 1))

    return list(filter(is_numeric, range(text.width)))


def _starts_with_names(text: pl.DataFrame, numbers: pl.DataFrame) -> bool:
    if text.height == 1:
        return numbers.count().sum_horizontal().item() == 0
    first = numbers.row(0)
    tops = [first[place] for place in _numeric_columns(text.slice(1), numbers.slice(1))]
    values = [top for top in tops if top is not None]
    if not values:
        return True
    # Years, or the 0, 1, 2 that pandas gives to columns with no names.
    counts_up = len(values) > 1 and values[0] % 1 == 0 and (np.diff(values) == 1).all()
    if counts_up or len(values) < len(tops):
        raise ValueError("its first row could be names or data. Pass --header or --no-header.")
    return False


def _check_column(text: pl.Series, numbers: pl.Series, name: str, first_row: int) -> None:
    bad = (~numbers.is_finite().fill_null(False)).arg_true()
    if bad.is_empty():
        return
    cell = (text[bad[0]] or "").strip()
    problem = (
        f"holds {cell[:_SHOWN_CHARACTERS]!r}, which is no plain finite number"
        if cell
        else "is empty"
    )
    raise ValueError(f"row {bad[0] + first_row} of column {name!r} {problem}.")
