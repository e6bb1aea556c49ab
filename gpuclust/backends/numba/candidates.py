"""Which centres a tile of rows has to look at. A set of centres is one mask for each panel."""

import math
from typing import NamedTuple

import numpy as np

from gpuclust.backends import expansion
from gpuclust.backends.numba import simd
from gpuclust.backends.numba.compiling import aligned_zeros, inlined, routine
from gpuclust.backends.numba.fold import fold_run
from gpuclust.backends.numba.formulas import SquaredEuclidean
from gpuclust.backends.numba.screening import Drift
from gpuclust.backends.numba.vector_type import tile_lanes

_REACH = 2.3
"""In distances from a row to its centre. 2 is enough; more leaves slack in the new lower bounds."""
_MIN_CENTRES = 16
_MAX_FEATURES = 128
"""In more dimensions centres are about equally far apart, and few could be ruled out."""


class Layout(NamedTuple):
    centres: np.ndarray
    panels: np.ndarray
    """The centres as a stack of tiles; empty where neighbours are not worth finding."""
    everyone: np.ndarray
    movers: np.ndarray
    n_movers: int
    shrink: float
    """Makes a lower bound of a computed distance between centres."""


def lay_out(centres: np.ndarray, drift: Drift | None) -> Layout:
    (n_centres, n_features), width = centres.shape, tile_lanes(centres.dtype)
    n_panels = -(-n_centres // width)

    def as_masks(chosen: np.ndarray) -> np.ndarray:
        bits = np.zeros((n_panels, 64), bool)
        bits[:, :width].flat[:n_centres] = chosen
        return np.packbits(bits, axis=1, bitorder="little").view("<i8")[:, 0].copy()

    useful = drift is not None and n_centres >= _MIN_CENTRES and n_features <= _MAX_FEATURES
    panels = aligned_zeros((n_panels if useful else 0, n_features, width), centres.dtype)
    if useful:
        padded = np.resize(centres, (n_panels, width, n_features))
        panels[:] = padded.transpose(0, 2, 1)
    everyone = np.ones(n_centres, bool)
    moved = everyone if drift is None else drift.each > drift.still
    shrink = 1 - 2 * expansion.rounding_bound(n_features, centres.dtype)
    return Layout(centres, panels, as_masks(everyone), as_masks(moved), int(moved.sum()), shrink)


@routine
def list_candidates(
    layout: Layout,
    members: np.ndarray,
    labels: np.ndarray,
    upper: np.ndarray,
    movers_only: bool,
    marks: np.ndarray,
    candidates: np.ndarray,
) -> tuple[int, float]:
    """Fill `candidates` in ascending order, the members' own centres included.

    Returns their number, and how far at least each centre that was ruled out as no neighbour lies
    from every member's own.
    """
    width = simd.lanes(simd.tile_zeros(layout.panels))
    eligible = layout.movers if movers_only else layout.everyone
    n_eligible = layout.n_movers if movers_only else len(layout.centres)
    clearance = _mark_neighbours(layout, members, labels, upper, n_eligible, marks)
    for panel in range(len(marks)):
        marks[panel] = eligible[panel] & (marks[panel] if clearance < math.inf else -1)
    if movers_only:
        for row in members:
            marks[labels[row] // width] |= 1 << (labels[row] % width)

    count = 0
    for panel in range(len(marks)):
        bits = marks[panel]
        while bits:
            candidates[np.uint64(count)] = panel * width + simd.lowest_bit(bits)
            count += 1
            bits &= bits - 1
    return count, clearance


@inlined
def _mark_neighbours(
    layout: Layout,
    members: np.ndarray,
    labels: np.ndarray,
    upper: np.ndarray,
    n_eligible: int,
    marks: np.ndarray,
) -> float:
    """Mark the centres within one reach of any member's own, and return that reach.

    Gives up, returning infinity, where that would cost more than it saves.
    """
    if len(layout.panels) == 0:
        return math.inf
    n_labels, last, radius = 0, -1, 0.0
    for row in members:
        label = labels[np.uint32(row)]
        n_labels += label != last
        last, radius = label, max(radius, upper[np.uint32(row)])
    # A panel costs about what three candidates do.
    if 3 * n_labels * len(marks) > n_eligible // 2:
        return math.inf

    reach = _REACH * radius
    n_features, panel_size = layout.centres.shape[1], layout.panels[0].size
    marks[:] = 0
    last = -1
    for row in members:
        label = labels[np.uint32(row)]
        if label == last:
            continue
        last, n_marked = label, 0
        for panel in range(len(marks)):
            squares = fold_run(
                SquaredEuclidean(),
                layout.panels,
                panel * panel_size,
                layout.centres,
                label,
                0,
                n_features,
            )
            marks[panel] |= simd.mask_bits(squares < reach * reach)
            n_marked += simd.count_bits(marks[panel] & layout.everyone[panel])
        if 4 * n_marked > 3 * len(layout.centres):
            return math.inf
    return reach * layout.shrink
