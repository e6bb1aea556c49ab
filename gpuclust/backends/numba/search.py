"""Searching the centres for listed rows, a tile of rows at a time."""

import math
from typing import Any, NamedTuple

import numpy as np

from gpuclust.backends import expansion
from gpuclust.backends.numba import simd
from gpuclust.backends.numba.candidates import Layout, lay_out, list_candidates
from gpuclust.backends.numba.compiling import frozen, inlined, kernel
from gpuclust.backends.numba.fold import BATCH, fold_rounding, fold_tile, new_totals
from gpuclust.backends.numba.formulas import Product, SquaredEuclidean
from gpuclust.backends.numba.label_distances import distances_to
from gpuclust.backends.numba.screening import Drift
from gpuclust.backends.numba.simd import Vector
from gpuclust.backends.numba.tiles import load_tile, new_tile, shift_tile

_EXPANSION_FEATURES = 12
_EXPANSION_CENTRES = 16


class Ranking(NamedTuple):
    """Centres in the form that a formula takes, with the error of ranking by it."""

    terms: np.ndarray
    norms: np.ndarray
    """Empty for differences, as is `origin`."""
    origin: np.ndarray
    norm_slack: float
    relative_slack: float
    absolute_slack: float


class Targets(NamedTuple):
    centres: np.ndarray
    layout: Layout
    exact: Ranking
    expanded: Ranking | None


def prepare_centres(centres: np.ndarray, origin: np.ndarray, drift: Drift | None) -> Targets:
    n_centres, n_features = centres.shape
    bound = fold_rounding(n_features, centres.dtype)
    slack = expansion.RELATIVE_SLACK * bound, expansion.underflow_bound(n_features, centres.dtype)
    centres, nothing = frozen(centres), np.empty(0, centres.dtype)
    expanded = None
    if n_features >= _EXPANSION_FEATURES and n_centres >= _EXPANSION_CENTRES:
        terms = centres - origin
        terms *= -2
        norms = distances_to(origin, centres)
        expanded = Ranking(frozen(terms), norms, origin, expansion.NORM_SLACK * bound, *slack)
    exact = Ranking(centres, nothing, nothing, 0.0, *slack)
    return Targets(centres, lay_out(centres, drift), exact, expanded)


def relabel(
    rows: np.ndarray,
    labels: np.ndarray,
    upper: np.ndarray,
    lower: np.ndarray,
    queue: np.ndarray,
    n_near: int,
    targets: Targets,
) -> int:
    """New labels and bounds for the queued rows, of which the first `n_near` look at movers only.

    Returns how many labels changed.
    """
    state = rows, labels, upper, lower
    scratch = (
        new_tile(rows.shape[1], rows.dtype),
        new_totals(rows.dtype),
        np.empty(len(targets.centres) + 64, np.int32),
        np.empty_like(targets.layout.everyone),
    )
    changed = 0
    if targets.expanded is not None:
        changed, count = _search(
            Product(), targets.expanded, targets.layout, *state, queue, n_near, *scratch
        )
        queue, n_near = queue[:count], 0
    if len(queue):
        changed += _search(
            SquaredEuclidean(), targets.exact, targets.layout, *state, queue, n_near, *scratch
        )[0]
    return changed


@kernel
def _search(
    formula: Any,
    ranking: Ranking,
    layout: Layout,
    rows: np.ndarray,
    labels: np.ndarray,
    upper: np.ndarray,
    lower: np.ndarray,
    queue: np.ndarray,
    n_near: int,
    tile: np.ndarray,
    totals: np.ndarray,
    candidates: np.ndarray,
    marks: np.ndarray,
) -> tuple[int, int]:
    """Rows left in doubt are untouched, and move to the front of the queue; they are counted too."""
    zeros = simd.tile_zeros(tile)
    width, expanded = simd.lanes(zeros), len(ranking.norms) > 0
    changed = n_doubtful = start = 0
    while start < len(queue):
        near = start < n_near
        members = queue[start : min(start + width, n_near if near else len(queue))]
        start += len(members)
        n_candidates, clearance = list_candidates(
            layout, members, labels, upper, near, marks, candidates
        )

        load_tile(rows, members, len(members), tile)
        row_norms = _shift_and_measure(tile, ranking.origin)
        best, second, winners = _two_nearest(
            formula, ranking, tile, candidates[:n_candidates], totals
        )

        slack = simd.multiply_add(row_norms, ranking.norm_slack, zeros + ranking.absolute_slack)
        high = (abs(best + row_norms) + slack) * (1 + ranking.relative_slack)
        low = (second + row_norms - slack) * (1 - ranking.relative_slack)
        decided = simd.mask_bits(high < low) if expanded else -1
        simd.store(totals, 0, simd.sqrt(high))
        simd.store(totals, width, simd.sqrt(simd.maximum(low, 0)))
        simd.store(candidates, 0, winners)

        for lane in range(len(members)):
            row = np.uint32(members[lane])
            if not (decided >> lane) & 1:
                queue[n_doubtful] = row
                n_doubtful += 1
                continue
            unseen = min(clearance - upper[row], lower[row] if near else math.inf)
            changed += labels[row] != candidates[lane]
            labels[row] = candidates[lane]
            upper[row], lower[row] = totals[0, lane], min(totals[1, lane], unseen)
    return changed, n_doubtful


@inlined
def _shift_and_measure(tile: np.ndarray, origin: np.ndarray) -> Vector:
    """Move the tile to the origin and return its squared norms; zeros if there is no origin."""
    shift_tile(tile, origin)
    norms = zeros = simd.tile_zeros(tile)
    for start in range(0, len(origin), 64):
        run = zeros
        for feature in range(start, min(start + 64, len(origin))):
            values = simd.load(tile, feature * simd.lanes(zeros), zeros)
            run = simd.multiply_add(values, values, run)
        norms = norms + run
    return norms


@inlined
def _two_nearest(
    formula: Any, ranking: Ranking, tile: np.ndarray, candidates: np.ndarray, totals: np.ndarray
) -> tuple[Vector, Vector, Vector]:
    """Each lane's two least scores, and who has the least. Candidates ascend, so ties go low."""
    best = second = simd.full(math.inf, simd.tile_zeros(tile))
    winners = simd.full_int32(0, best)
    for first in range(0, len(candidates), BATCH):
        batch = candidates[first : first + BATCH]
        fold_tile(formula, tile, ranking.terms, batch, len(batch), totals)
        for slot in range(len(batch)):
            scores = simd.load(totals, slot * simd.lanes(best), best)
            if len(ranking.norms):
                scores = scores + ranking.norms[np.uint32(batch[slot])]
            winners = simd.where(scores < best, batch[slot], winners)
            second = simd.minimum(second, simd.maximum(scores, best))
            best = simd.minimum(scores, best)
    return best, second, winners
