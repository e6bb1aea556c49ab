"""What each candidate centre would cost, given each row's nearest centre so far."""

import numpy as np

from gpuclust._arrays import spans
from gpuclust.backends.numba import simd
from gpuclust.backends.numba.compiling import (
    aligned_zeros,
    frozen,
    frozen_weights,
    kernel,
    round_up,
)
from gpuclust.backends.numba.fold import fold_rows, fold_tile, new_totals, squared_distance
from gpuclust.backends.numba.formulas import SquaredEuclidean
from gpuclust.backends.numba.tiles import load_tile, new_tile
from gpuclust.backends.protocol import SEGMENT_ROWS
from gpuclust.backends.threads import run_tasks, thread_count

_MIN_TASK_VALUES = 1 << 17
_MAX_TASK_VALUES = 1 << 25
_WIDE_FEATURES = 96
_COUNTING = np.arange(SEGMENT_ROWS, dtype=np.int32)


class Seeding:
    def __init__(self, n_rows: int, dtype: np.dtype) -> None:
        # Whole segments, so that kernels use whole vectors. At distance 0 the padding is free.
        self._padded = aligned_zeros((round_up(n_rows, SEGMENT_ROWS),), dtype)
        self.nearest = self._padded[:n_rows]
        self.nearest.fill(np.inf)
        # Bit c: candidate c is nearer. Accepting it then reads those rows alone.
        self._improvers = aligned_zeros(self._padded.shape, np.uint16)
        self._candidates = np.empty((0, 0), dtype)

    def costs(
        self, rows: np.ndarray, weights: np.ndarray | None, candidates: np.ndarray
    ) -> np.ndarray:
        rows, given = frozen(rows), frozen_weights(weights, rows.dtype)
        self._candidates = frozen(candidates)
        costs = np.empty((len(self._padded) // SEGMENT_ROWS, len(candidates)))

        def fill(part: slice) -> None:
            _fill_costs(
                rows[part],
                given[part],
                self._candidates,
                self._padded[part.start :],
                self._improvers[part.start :],
                costs[part.start // SEGMENT_ROWS :],
                _COUNTING,
                new_tile(rows.shape[1], rows.dtype),
                new_totals(rows.dtype),
                new_totals(rows.dtype),
            )

        run_tasks(fill, _tasks(rows))
        return costs

    def accept(self, rows: np.ndarray, choice: int) -> None:
        rows = frozen(rows)
        run_tasks(
            lambda part: _lower(
                rows[part],
                self._candidates,
                choice,
                self._improvers[part.start :],
                self._padded[part.start :],
            ),
            _tasks(rows),
        )


def _tasks(rows: np.ndarray) -> list[slice]:
    """One a thread where possible: a round is short, and there are k of them."""
    values = min(max(rows.size // thread_count(), _MIN_TASK_VALUES), _MAX_TASK_VALUES)
    return list(spans(len(rows), round_up(1 + values // rows.shape[1], SEGMENT_ROWS)))


@kernel
def _fill_costs(
    rows: np.ndarray,
    weights: np.ndarray,
    candidates: np.ndarray,
    nearest: np.ndarray,
    improvers: np.ndarray,
    costs: np.ndarray,
    counting: np.ndarray,
    tile: np.ndarray,
    totals: np.ndarray,
    lane_costs: np.ndarray,
) -> None:
    zeros = simd.tile_zeros(tile)
    width, n_candidates = simd.lanes(zeros), len(candidates)
    for first in range(0, len(rows), SEGMENT_ROWS):
        for slot in range(n_candidates):
            simd.store(lane_costs, slot * width, zeros)
        for start in range(first, min(first + SEGMENT_ROWS, len(rows)), width):
            count = min(width, len(rows) - start)
            if rows.shape[1] >= _WIDE_FEATURES:
                fold_rows(rows, start, count, candidates, totals)
            else:
                load_tile(rows[start:], counting, count, tile)
                ahead = (start + width) * rows.shape[1]
                for at in range(ahead, ahead + width * rows.shape[1], simd.line_length(rows)):
                    simd.prefetch(rows, at)
                fold_tile(SquaredEuclidean(), tile, candidates, counting, n_candidates, totals)

            current = simd.load(nearest, start, zeros)
            shares = simd.load_some(weights, start, count, zeros) if len(weights) else zeros + 1
            bits = simd.full_int32(0, zeros)
            for slot in range(n_candidates):
                distances = simd.load(totals, slot * width, zeros)
                bits = simd.where(distances < current, bits | (1 << slot), bits)
                so_far = simd.load(lane_costs, slot * width, zeros)
                cost = simd.multiply_add(simd.minimum(distances, current), shares, so_far)
                simd.store(lane_costs, slot * width, cost)
            simd.store(improvers, start, bits)
        for slot in range(n_candidates):
            by_lane = simd.to_float64(simd.load(lane_costs, slot * width, zeros))
            costs[first // SEGMENT_ROWS, slot] = simd.sum_lanes(by_lane)


@kernel
def _lower(
    rows: np.ndarray, candidates: np.ndarray, choice: int, improvers: np.ndarray, nearest: np.ndarray
) -> None:
    like = simd.tile_zeros(nearest)
    for start in range(0, len(rows), simd.lanes(like)):
        nearer = simd.mask_bits((simd.load(improvers, start, like) & (1 << choice)) != 0)
        while nearer:
            row = start + simd.lowest_bit(nearer)
            nearest[row] = squared_distance(rows, row, candidates, choice)
            nearer &= nearer - 1
