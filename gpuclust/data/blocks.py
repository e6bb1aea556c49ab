"""Data as row blocks whose statistics add up: all that an iterative algorithm sees of it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar

import numpy as np

from gpuclust._arrays import Array, move, namespace, spans, to_host
from gpuclust.backends.protocol import SEGMENT_ROWS, Backend
from gpuclust.data.preparation import Preparation

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_LABEL_BYTES = 12  # A run's labels, their joined copy, and those of the best run so far.
_HOST_ROOM_BYTES = 32 << 20
_SCRATCH_BYTES_PER_ROW = 32
_MIN_BLOCK_ROWS = 16
_MAX_HOST_BLOCK_ROWS = 1 << 20
_MAX_DEVICE_BLOCK_ROWS = 1 << 30  # Kernels number the rows of one block in 32 bits.
_HOST_COPY_BYTES = 24 << 20


@dataclass(eq=False)
class Block:
    backend: Backend
    span: slice
    """Its rows' places in the whole."""
    rows: Callable[[], Array]
    """Loads the rows onto the backend. It may copy them each time, so a step calls it once."""
    weights: Array | None
    spare_bytes: int
    """Its share of the memory that is left for state that only saves time."""
    scratch_bytes: int
    """What a step may use while it runs."""
    state: dict[str, Any] = field(default_factory=dict)
    """What an algorithm leaves with the block between steps."""

    @property
    def n_rows(self) -> int:
        return self.span.stop - self.span.start

    def put(self, array: Array) -> Array:
        return move(array, self.backend.xp)


class RowBlocks(Protocol):
    n_rows: int
    n_features: int
    dtype: np.dtype

    def map(
        self,
        step: Callable[Concatenate[Block, Arguments], Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Iterator[Result]:
        """The step's result for each block, in row order. Steps run as results are consumed."""

    def take(self, indices: np.ndarray) -> np.ndarray:
        """A few rows, on the host."""

    def like(self, rows: np.ndarray, weights: np.ndarray | None) -> "RowBlocks":
        """Blocks for a small problem derived from this one, whose rows are prepared already."""


class ArrayBlocks:
    """The blocks of one array or memory map, on host or device.

    Rows that kernels can read as they are stay in place. Others are converted or uploaded: once
    if the copy fits the budget, and otherwise block by block on every pass.
    """

    def __init__(
        self,
        values: Array,
        prepare: Preparation,
        backend: Backend,
        budget: int,
        weights: np.ndarray | None = None,
        *,
        max_block_rows: int = _MAX_DEVICE_BLOCK_ROWS,
        max_spare_bytes: int = 1 << 62,
        single_pass: bool = False,
    ) -> None:
        self._values, self._prepare, self._backend, self._budget = values, prepare, backend, budget
        self.n_rows = len(values)
        self.n_features = values.shape[1] + prepare.added_features
        self.dtype = prepare.dtype

        copy_bytes = self._copied_row_bytes() * self.n_rows
        room = 3 * budget // 4 - _LABEL_BYTES * self.n_rows
        if backend.xp is np:
            # Whatever is free, a fit on the host takes less than twice its input.
            room = min(room, 2 * values.nbytes + _HOST_ROOM_BYTES - _LABEL_BYTES * self.n_rows)
        keep = not single_pass and copy_bytes <= room
        spare_bytes = 0 if single_pass else min(max(room - keep * copy_bytes, 0), max_spare_bytes)
        spare_per_row = spare_bytes // self.n_rows
        self.blocks: list[Block] = []
        for span in spans(self.n_rows, min(self._block_rows(keep), max_block_rows)):
            load = partial(_load, values[span], prepare, backend)
            shares = None if weights is None else move(weights[span], backend.xp)
            spare = spare_per_row * (span.stop - span.start)
            rows = cache(load) if keep else load
            self.blocks.append(Block(backend, span, rows, shares, spare, budget // 4))

    def map(
        self,
        step: Callable[Concatenate[Block, Arguments], Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Iterator[Result]:
        return (step(block, *args, **kwargs) for block in self.blocks)

    def take(self, indices: np.ndarray) -> np.ndarray:
        return to_host(self._prepare(self._values[move(indices, namespace(self._values))]))

    def like(self, rows: np.ndarray, weights: np.ndarray | None) -> RowBlocks:
        return ArrayBlocks(rows, Preparation(self.dtype), self._backend, self._budget, weights)

    def _copied_row_bytes(self) -> int:
        in_place = namespace(self._values) is self._backend.xp
        if in_place and self._prepare.is_needless_for(self._values):
            return 0
        return self.n_features * self.dtype.itemsize

    def _block_rows(self, keep: bool) -> int:
        loaded_bytes = 0 if keep else self._copied_row_bytes()
        # A GPU's partial sums take 8 bytes a column for every 128 rows.
        scratch_bytes = _SCRATCH_BYTES_PER_ROW + self.n_features // 16
        rows = self._budget // 4 // (loaded_bytes + scratch_bytes)
        if self._backend.xp is np:
            rows = min(rows, _MAX_HOST_BLOCK_ROWS, _HOST_COPY_BYTES // max(loaded_bytes, 1))
        # Whole segments, so that seeding sums the same rows together at any block size.
        return rows - rows % SEGMENT_ROWS if rows >= SEGMENT_ROWS else max(rows, _MIN_BLOCK_ROWS)


def _load(values: Array, prepare: Preparation, backend: Backend) -> Array:
    return move(prepare(values), backend.xp)


def add_up(statistics: Iterator[Any]) -> Any:
    """The sum, in block order, of one statistic from each block."""
    total = next(statistics)
    for statistic in statistics:
        total = total + statistic
    return total
