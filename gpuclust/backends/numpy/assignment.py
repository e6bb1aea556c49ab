"""The nearest centre of each row: a matrix product, with differences wherever that is in doubt."""

import numpy as np
from scipy.spatial.distance import cdist

from gpuclust._arrays import spans
from gpuclust.backends import expansion
from gpuclust.backends.threads import run_tasks, single_blas_thread

_TASK_VALUES = 1 << 18


class Assignment:
    def __init__(self, n_rows: int, spare_bytes: int) -> None:
        self.labels = np.full(n_rows, -1, np.int32)

    def update(self, rows: np.ndarray, centres: np.ndarray) -> np.ndarray:
        origin = expansion.central_point(rows)
        shifted = centres - origin
        # A last column of ones in the rows picks up the centres' norms in the same product.
        terms = np.column_stack([-2 * shifted, np.einsum("ij,ij->i", shifted, shifted)]).T

        def relabel(part: slice) -> int:
            labels, in_doubt = _nearest_by_expansion(rows[part], origin, terms)
            if in_doubt.any():
                labels[in_doubt] = cdist(rows[part][in_doubt], centres, "sqeuclidean").argmin(1)
            changed = int(np.count_nonzero(labels != self.labels[part]))
            self.labels[part] = labels
            return changed

        with single_blas_thread():
            changes = run_tasks(relabel, spans(len(rows), _TASK_VALUES // max(centres.shape)))
        return np.array([sum(changes)], np.int64)


def _nearest_by_expansion(
    rows: np.ndarray, origin: np.ndarray, terms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's label, and whether rounding could have put the runner-up behind it."""
    n_rows, n_features = rows.shape
    padded = np.ones((n_rows, n_features + 1), rows.dtype)
    shifted = np.subtract(rows, origin, out=padded[:, :-1])
    norms = np.einsum("ij,ij->i", shifted, shifted)

    scores = padded @ terms
    each = np.arange(n_rows)
    labels = scores.argmin(axis=1)
    best = scores[each, labels] + norms
    scores[each, labels] = np.inf
    second = scores[each, scores.argmin(axis=1)] + norms

    bound = expansion.rounding_bound(n_features + 1, rows.dtype)
    slack = bound * (expansion.NORM_SLACK * norms + expansion.RELATIVE_SLACK * np.abs(best))
    return labels, second - best <= 2 * slack + expansion.underflow_bound(n_features, rows.dtype)
