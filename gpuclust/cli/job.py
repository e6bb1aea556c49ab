"""What every `gpuclust fit` does: read a file, time a fit, sum it up, and write the rows."""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from gpuclust.cli.terminal import listing, say_field
from gpuclust.io.reading import read_table
from gpuclust.io.writing import check_output, write_labelled

_MOST_SIZES = 100


class Job:
    def __init__(self, file: Path, output: Path | None, header: bool | None, k: int = 1) -> None:
        if output is not None:
            check_output(output, file)
        self._table, self._output, self._k = read_table(file, header), output, k
        self.rows = self._table.values
        if len(self.rows) < k:
            raise ValueError(f"{file} has {len(self.rows)} rows, too few for -k {k}.")
        self._start = time.perf_counter()

    def fit(self, model: Any) -> Any:
        self._model = model.set_params(verbose=sys.stderr.isatty()).fit(self.rows)
        self._seconds = time.perf_counter() - self._start
        return model

    def finish(self, labels: np.ndarray, *more: np.ndarray, **fields: str) -> None:
        """`more` are further columns for the output, and `fields` further lines to print."""
        self._describe()
        n_noise, *sizes = np.bincount(labels + 1, minlength=self._k + 1 if self._k > 1 else 0)
        say_field("clusters", str(len(sizes)))
        say_field("sizes", listing([str(size) for size in sizes], _MOST_SIZES) or "none")
        if hasattr(self._model, "min_samples"):
            say_field("noise", f"{n_noise} ({n_noise / len(labels):.1%})")
        for name, text in fields.items():
            say_field(name, text)
        say_field("backend", self._model.backend_)
        n_iter = getattr(self._model, "n_iter_", None)
        say_field("time", f"{self._seconds:.3f} s" + (f", {n_iter} iterations" if n_iter else ""))
        if self._output is not None:
            write_labelled(self._output, self._table, labels, *more)
            say_field("wrote", str(self._output))

    def _describe(self) -> None:
        table = self._table
        say_field("rows", f"{len(table.values)}{'' if table.has_header else ' (no header)'}")
        say_field("columns", listing([table.names[place] for place in table.used]))
        unused = sorted(set(range(len(table.names))) - set(table.used))
        if unused:
            say_field("left out", listing([table.names[place] for place in unused]))
