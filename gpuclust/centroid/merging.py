"""Joining the clusters whose union adds least to the squared error. Centres and weights suffice."""

import numpy as np

from gpuclust._arrays import spans
from gpuclust.backends.threads import single_blas_thread

_SLAB_PAIRS = 1 << 18


def merge_down(centres: np.ndarray, weights: np.ndarray, k: int) -> np.ndarray:
    """k centres, in float64. Each round joins disjoint pairs, the cheapest first."""
    centres, weights = centres.astype(np.float64), weights.copy()
    while len(centres) > k:
        partners, costs = _cheapest_partners(centres, weights)
        # Most pairs are listed from both ends, so this is about half of the merges still due.
        cheapest = np.argsort(costs, kind="stable")[: len(centres) - k]
        is_free, is_kept = np.ones((2, len(centres)), bool)
        for own, other in zip(cheapest.tolist(), partners[cheapest].tolist(), strict=True):
            if is_free[own] and is_free[other]:
                weights[own] += weights[other]
                if weights[own]:
                    centres[own] += (centres[other] - centres[own]) * (
                        weights[other] / weights[own]
                    )
                is_free[own] = is_free[other] = is_kept[other] = False
        centres, weights = centres[is_kept], weights[is_kept]
    return centres


def _cheapest_partners(centres: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By Ward's cost. Dot products will do: callers check the outcome on the rows."""
    points = centres - np.median(centres, axis=0)
    norms = np.square(points).sum(axis=1)
    lightness = 1 / np.maximum(weights, np.finfo(np.float32).tiny)
    partners, costs = np.empty(len(points), np.int64), np.empty(len(points))
    with single_blas_thread(), np.errstate(over="ignore", under="ignore"):
        for part in spans(len(points), _SLAB_PAIRS // len(points)):
            table = (-2 * points[part]) @ points.T
            table += norms
            table += norms[part, None]
            table /= lightness + lightness[part, None]
            each = np.arange(len(table))
            table[each, each + part.start] = np.inf
            partners[part] = table.argmin(axis=1)
            costs[part] = table[each, partners[part]]
    return partners, costs
