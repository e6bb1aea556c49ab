"""Finding the rows whose label may have changed, from bounds on their distances.

`upper` is at least a row's distance to its own centre, and `lower` at most that to any other.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuclust.backends import expansion
from gpuclust.backends.numba.compiling import inlined, kernel
from gpuclust.backends.numba.fold import fold_rounding, squared_distance
from gpuclust.backends.numba.label_distances import label_distances

_STILL = 1e-4
"""A centre whose move is below this share of the largest is not a mover."""
_MOST_MOVERS = 0.8


class Drift(NamedTuple):
    """How far centres have moved since the last update, at most."""

    each: np.ndarray
    largest: float
    still: float
    """Bounds the move of every centre that is not a mover."""
    stretch: float
    """Makes an upper bound of a computed distance, with `floor`."""
    floor: float
    nudge: float
    """The relative rounding error of one addition to a bound."""


def measure_drift(previous: np.ndarray, centres: np.ndarray) -> Drift:
    n_centres, n_features = centres.shape
    stretch = 1 + 2 * fold_rounding(n_features, centres.dtype)
    floor = math.sqrt(expansion.underflow_bound(n_features, centres.dtype))
    squares = label_distances(centres, previous, np.arange(n_centres, dtype=np.int32))
    each = np.sqrt(squares, dtype=np.float64) * stretch + floor
    largest = each.max()
    still = each.max(where=each <= max(_STILL * largest, floor), initial=0)
    if np.count_nonzero(each > still) > _MOST_MOVERS * n_centres:
        still = largest
    return Drift(each, largest, still, stretch, floor, float(np.finfo(centres.dtype).eps))


def unsettled_rows(
    rows: np.ndarray,
    labels: np.ndarray,
    upper: np.ndarray,
    lower: np.ndarray,
    centres: np.ndarray,
    drift: Drift,
) -> tuple[np.ndarray, int]:
    """Update the bounds, and list the rows to search: in two groups, each sorted by label.

    The first group, whose size is returned too, can lose its label only to a mover.
    """
    suspects, keys, queue = np.empty((3, len(rows) + 1), np.int32)
    starts = np.zeros(2 * len(centres) + 1, np.int32)
    n_suspects = _loosen_bounds(labels, upper, lower, drift, suspects)
    count, n_near = _sort_out(
        rows, labels, upper, lower, centres, drift, suspects[:n_suspects], keys, starts, queue
    )
    return queue[:count], n_near


@inlined
def _lessened(bound: float, move: float, drift: Drift) -> float:
    return (bound - move) * (1 - drift.nudge)


@kernel
def _loosen_bounds(
    labels: np.ndarray, upper: np.ndarray, lower: np.ndarray, drift: Drift, suspects: np.ndarray
) -> int:
    """Without a branch, which would be unpredictable. A suspect keeps its old lower bound."""
    count = 0
    for row in range(len(labels)):
        high = (upper[row] + drift.each[np.uint32(labels[row])]) * (1 + drift.nudge)
        low = _lessened(lower[row], drift.largest, drift)
        suspect = high >= low
        upper[row] = high
        lower[row] = _lessened(lower[row], drift.largest * (not suspect), drift)
        suspects[np.uint64(count)] = row
        count += suspect
    return count


@kernel
def _sort_out(
    rows: np.ndarray,
    labels: np.ndarray,
    upper: np.ndarray,
    lower: np.ndarray,
    centres: np.ndarray,
    drift: Drift,
    suspects: np.ndarray,
    keys: np.ndarray,
    starts: np.ndarray,
    queue: np.ndarray,
) -> tuple[int, int]:
    """Measure each suspect's own distance, and counting-sort those that this does not clear."""
    n_centres, count = len(centres), 0
    for place in range(len(suspects)):
        row = np.uint32(suspects[place])
        label = labels[row]
        high = math.sqrt(squared_distance(rows, row, centres, label)) * drift.stretch + drift.floor
        settled = high < _lessened(lower[row], drift.largest, drift)
        low = _lessened(lower[row], drift.largest if settled else drift.still, drift)
        upper[row], lower[row] = high, low
        suspects[np.uint64(count)] = row
        keys[np.uint64(count)] = label + n_centres * (high >= low)
        count += not settled

    for place in range(count):
        starts[np.uint32(keys[place] + 1)] += 1
    for key in range(2 * n_centres):
        starts[key + 1] += starts[key]
    n_near = starts[n_centres]
    for place in range(count):
        slot = np.uint32(keys[place])
        queue[np.uint32(starts[slot])] = suspects[place]
        starts[slot] += 1
    return count, n_near
