"""Which centres a bundle of rows has to look at: Elkan's bounds, kept by bundle instead of by row.

A bundle's margin for a centre is at most how much farther that centre is than a row's own, for any
of its rows. So it is not positive for the bundle's own centres. When centres move, a margin shrinks
by that centre's move and the largest move among the bundle's own; while it stays positive, the
centre can take none of the rows.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from gpuclust._arrays import spans
from gpuclust.backends import expansion
from gpuclust.backends.numba import simd
from gpuclust.backends.numba.compiling import aligned_zeros, inlined, round_up, routine
from gpuclust.backends.numba.fold import fold_rounding
from gpuclust.backends.numba.label_distances import label_distances
from gpuclust.backends.numba.simd import Vector
from gpuclust.backends.numba.vector_type import tile_lanes

_STEP_VALUES = 1 << 16


class Moves(NamedTuple):
    each: np.ndarray
    """How far each centre has moved at most, padded to whole tiles. 0 only if not at all."""
    shrink: float
    """Makes a lower bound of a margin that was rounded."""


def measure_moves(previous: np.ndarray | None, centres: np.ndarray) -> Moves:
    (n_centres, n_features), dtype = centres.shape, centres.dtype
    each = aligned_zeros((round_up(n_centres, tile_lanes(dtype)),), dtype)
    if previous is not None:
        squares = label_distances(centres, previous, np.arange(n_centres, dtype=np.int32))
        each[:n_centres] = _upper_distances(squares, n_features) * (centres != previous).any(axis=1)
    return Moves(each, 1 - 4 * float(np.finfo(dtype).eps))


def first_margins(
    centres: np.ndarray, lowest: np.ndarray, highest: np.ndarray, widest: np.ndarray
) -> np.ndarray:
    """For bundles with these least and greatest labels, and largest squared distances to them.

    A row within r of its centre is at least s - 2r farther from a centre that is s from that one.
    """
    (n_centres, n_features), dtype = centres.shape, centres.dtype
    margins = aligned_zeros((len(widest), round_up(n_centres, tile_lanes(dtype))), dtype)
    margins[:, n_centres:] = np.inf
    if 2 * n_centres <= len(margins):  # Otherwise it would not repay its time and memory.
        shrink = 1 - expansion.RELATIVE_SLACK * fold_rounding(n_features, dtype)
        apart = (cdist(centres, centres) * shrink).astype(dtype)
        diameters = 2 * _upper_distances(widest, n_features)
        diameters[highest > lowest + 1] = np.inf
        for part in spans(len(margins), _STEP_VALUES // n_centres):
            least = np.minimum(apart[lowest[part]], apart[highest[part]])
            np.maximum(least - diameters[part, None], 0, out=margins[part, :n_centres])
    return margins


def _upper_distances(squares: np.ndarray, n_features: int) -> np.ndarray:
    stretch = 1 + expansion.RELATIVE_SLACK * fold_rounding(n_features, squares.dtype)
    return np.sqrt(squares + expansion.underflow_bound(n_features, squares.dtype)) * stretch


@routine
def list_candidates(margins: np.ndarray, moves: Moves, candidates: np.ndarray) -> int:
    """Shrink one bundle's margins, and list in ascending order the centres that have none left.

    Returns their number, or 0 if no label can change. Those listed await `record_margins`.
    """
    own_move = zeros = simd.tile_zeros(margins)
    width = simd.lanes(zeros)
    for at in range(0, len(margins), width):
        is_own = simd.load(margins, at, zeros) <= 0
        own_move = simd.maximum(own_move, simd.where(is_own, simd.load(moves.each, at, zeros), 0))
    approach = simd.max_lanes(own_move)

    count = any_moved = 0
    for at in range(0, len(margins), width):
        move = simd.load(moves.each, at, zeros)
        left = (simd.load(margins, at, zeros) - (move + approach)) * moves.shrink
        simd.store(margins, at, simd.maximum(left, 0))
        bits = simd.mask_bits(left <= 0)
        any_moved |= bits & simd.mask_bits(move != 0)
        while bits:
            candidates[np.uint64(count)] = at + simd.lowest_bit(bits)
            count += 1
            bits &= bits - 1
    if count == 1 or not any_moved:
        return 0
    for slot in range(count):
        margins[np.uint32(candidates[slot])] = math.inf
    return count


@inlined
def record_margins(
    margins: np.ndarray,
    candidates: np.ndarray,
    scores: np.ndarray,
    factor: float,
    offsets: Vector,
    own_squares: Vector,
    shrink: float,
) -> None:
    """Lower the candidates' margins to what one tile of the bundle allows.

    `scores * factor + offsets` is at most a candidate's squared distance less `own_squares`. For a
    given excess in the square, the excess in the distance is least for the farthest row.
    """
    width = simd.lanes(offsets)
    for slot in range(len(candidates)):  # The results run on from row 0, over scores already read.
        row = simd.load(scores, slot * width, offsets)
        scores[0, slot] = simd.min_lanes(simd.multiply_add(row, factor, offsets))
    widest = simd.full(simd.max_lanes(own_squares), simd.register_zeros(scores))
    radius = simd.sqrt(widest)
    for slot in range(0, len(candidates), simd.lanes(widest)):
        excess = simd.maximum(simd.load(scores, slot, widest), 0)
        simd.store(scores, slot, excess / (simd.sqrt(widest + excess) + radius) * shrink)
    for slot in range(len(candidates)):
        centre = np.uint32(candidates[slot])
        margins[centre] = min(margins[centre], scores[0, slot])
