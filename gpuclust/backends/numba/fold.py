"""The inner loops that all kernels share: a tile against some rows, and one row against another."""

import math
from typing import Any

import numpy as np

from gpuclust.backends import expansion
from gpuclust.backends.numba import formulas, simd
from gpuclust.backends.numba.compiling import aligned_zeros, inlined, routine
from gpuclust.backends.numba.simd import Vector
from gpuclust.backends.numba.vector_type import tile_lanes

BATCH = 32
"""The most rows in one call of `fold_tile`. Their totals and a run of the tile share the L1 cache."""

_RUN = 64
_SCALAR_FEATURES = 4


def new_totals(dtype: np.dtype) -> np.ndarray:
    return aligned_zeros((BATCH, tile_lanes(dtype)), dtype)


def fold_rounding(n_features: int, dtype: np.dtype) -> float:
    """The relative error of any sum of this module."""
    run = max(_RUN, math.isqrt(n_features))
    return expansion.rounding_bound(min(n_features, run) + n_features // run, dtype)


@inlined
def _run_length(n_features: int) -> int:
    """Features are summed in runs, then the runs: float32 would lose digits in one long chain."""
    return _RUN if n_features <= _RUN * _RUN else int(math.sqrt(n_features))


@inlined
def _value(rows: np.ndarray, row: int, feature: int) -> float:
    return rows[np.uint64(row), np.uint64(feature)]  # Unsigned, to skip the test for wrap-around.


@inlined
def _save(formula: Any, totals: np.ndarray, slot: int, total: Vector, first_run: bool) -> None:
    at = slot * simd.lanes(total)
    if not first_run:
        total = formulas.merge(formula, simd.load(totals, at, total), total)
    simd.store(totals, at, total)


@inlined
def _prefetch_runs(
    rows: np.ndarray, picks: np.ndarray, count: int, slot: int, start: int, run: int
) -> None:
    """The next four runs that `fold_tile` reads: they are too short for the CPU to foresee."""
    if slot >= count:
        slot, start = 0, start + run
    for ahead in range(slot, min(slot + 4, count)):
        first = picks[np.uint64(ahead)] * rows.shape[1] + start
        for feature in range(0, _RUN, simd.line_length(rows)):
            simd.prefetch(rows, first + feature)


@routine
def fold_tile(
    formula: Any,
    tile: np.ndarray,
    rows: np.ndarray,
    picks: np.ndarray,
    count: int,
    totals: np.ndarray,
) -> None:
    """`totals[slot, lane]` = the formula, unfinished, for that lane and `rows[picks[slot]]`."""
    zeros = simd.tile_zeros(tile)
    width, n_features = simd.lanes(zeros), rows.shape[1]
    run = _run_length(n_features)
    start = 0
    while start < n_features:
        stop = min(start + run, n_features)
        slot = 0
        while slot + 4 <= count:  # Each load of the tile serves four rows.
            at = np.uint64(slot)
            row0, row1 = picks[at], picks[at + np.uint64(1)]
            row2, row3 = picks[at + np.uint64(2)], picks[at + np.uint64(3)]
            if n_features > _RUN:
                _prefetch_runs(rows, picks, count, slot + 4, start, run)
            total0 = total1 = total2 = total3 = zeros
            for f in range(start, stop):
                lanes = simd.load(tile, f * width, zeros)
                total0 = formulas.step(formula, total0, lanes, _value(rows, row0, f), f)
                total1 = formulas.step(formula, total1, lanes, _value(rows, row1, f), f)
                total2 = formulas.step(formula, total2, lanes, _value(rows, row2, f), f)
                total3 = formulas.step(formula, total3, lanes, _value(rows, row3, f), f)
            _save(formula, totals, slot, total0, start == 0)
            _save(formula, totals, slot + 1, total1, start == 0)
            _save(formula, totals, slot + 2, total2, start == 0)
            _save(formula, totals, slot + 3, total3, start == 0)
            slot += 4
        while slot < count:
            total = fold_run(formula, tile, 0, rows, picks[np.uint64(slot)], start, stop)
            _save(formula, totals, slot, total, start == 0)
            slot += 1
        start = stop


@inlined
def fold_run(
    formula: Any, tiles: np.ndarray, offset: int, rows: np.ndarray, row: int, start: int, stop: int
) -> Vector:
    """One row against the tile that begins at `offset`, over one run of features."""
    total = simd.tile_zeros(tiles)
    for f in range(start, stop):
        lanes = simd.load(tiles, offset + f * simd.lanes(total), total)
        total = formulas.step(formula, total, lanes, _value(rows, row, f), f)
    return total


@inlined
def squared_distance(x: np.ndarray, i: int, y: np.ndarray, j: int) -> float:
    """Between `x[i]` and `y[j]`, with lanes across features."""
    n_features = x.shape[1]
    if n_features <= _SCALAR_FEATURES:
        gap = _value(x, i, 0) - _value(y, j, 0)
        small = gap * gap
        for f in range(1, n_features):
            gap = _value(x, i, f) - _value(y, j, f)
            small += gap * gap
        return np.float64(small)

    zeros = simd.register_zeros(x)
    width = simd.lanes(zeros)
    total, f = 0.0, 0
    while f < n_features:
        run, stop = zeros, min(f + _RUN // 2 * width, n_features)
        while f < stop:
            left = n_features - f
            own = simd.load_some(x, i * n_features + f, left, zeros)
            gaps = own - simd.load_some(y, j * n_features + f, left, zeros)
            run = simd.multiply_add(gaps, gaps, run)
            f += width
        total += simd.sum_lanes(run)
    return total


@routine
def fold_rows(x: np.ndarray, first: int, count: int, y: np.ndarray, totals: np.ndarray) -> None:
    """`totals[j, lane]` = the squared distance from `x[first + lane]` to `y[j]`, for a short `y`.

    With lanes across features, wide rows stream past once, which beats making tiles of them.
    """
    zeros = simd.register_zeros(x)
    width, n_features, last = simd.lanes(zeros), x.shape[1], len(y) - 1
    left = n_features % width
    whole = n_features - left
    for lane in range(count):
        row = (first + lane) * n_features
        for j in range(0, len(y), 4):
            at0, at1 = j * n_features, min(j + 1, last) * n_features
            at2, at3 = min(j + 2, last) * n_features, min(j + 3, last) * n_features
            total0 = total1 = total2 = total3 = zeros
            for f in range(0, whole, width):
                simd.prefetch(x, row + f + 2 * n_features)
                own = simd.load(x, row + f, zeros)
                total0 = _add_squared_gaps(total0, own, simd.load(y, at0 + f, own))
                total1 = _add_squared_gaps(total1, own, simd.load(y, at1 + f, own))
                total2 = _add_squared_gaps(total2, own, simd.load(y, at2 + f, own))
                total3 = _add_squared_gaps(total3, own, simd.load(y, at3 + f, own))
            if left:
                own = simd.load_some(x, row + whole, left, zeros)
                total0 = _add_squared_gaps(total0, own, simd.load_some(y, at0 + whole, left, own))
                total1 = _add_squared_gaps(total1, own, simd.load_some(y, at1 + whole, left, own))
                total2 = _add_squared_gaps(total2, own, simd.load_some(y, at2 + whole, left, own))
                total3 = _add_squared_gaps(total3, own, simd.load_some(y, at3 + whole, left, own))
            for slot, total in enumerate((total0, total1, total2, total3)):
                totals[np.uint64(j + slot), np.uint64(lane)] = simd.sum_lanes(total)


@inlined
def _add_squared_gaps(total: Vector, first: Vector, second: Vector) -> Vector:
    gaps = first - second
    return simd.multiply_add(gaps, gaps, total)
