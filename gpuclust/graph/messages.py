"""Affinity propagation's messages (Frey and Dueck). Both updates share one pass over the rows."""

from typing import NamedTuple

import numpy as np

from gpuclust._arrays import spans
from gpuclust._progress import Report
from gpuclust.backends.threads import run_tasks
from gpuclust.data.labels import rows_by_label

_STRIP_ENTRIES, _TASKS = 1 << 15, 16


class Outcome(NamedTuple):
    exemplars: np.ndarray
    n_iter: int
    converged: bool


def propagate(
    similarity: np.ndarray, damping: float, max_iter: int, patience: int, report: Report
) -> Outcome:
    """Until the exemplars have been the same `patience` times. The diagonal holds preferences."""
    n_rows = len(similarity)
    responsibility, availability = np.zeros((2, n_rows, n_rows))
    support, is_exemplar, n_same = np.zeros(n_rows), np.zeros(n_rows, bool), 0

    def sweep(task: slice) -> np.ndarray:
        """The availabilities from the last sweep's support, then the responsibilities."""
        height, totals = max(_STRIP_ENTRIES // n_rows, 4), np.zeros(n_rows)
        scratch = np.empty((height, n_rows))
        for start in range(task.start, task.stop, height):
            own = slice(start, min(start + height, task.stop))
            s, r, a, work = (
                similarity[own],
                responsibility[own],
                availability[own],
                scratch[: own.stop - start],
            )
            each = np.arange(len(s))
            diagonal = each, each + start
            np.subtract(support, np.maximum(r, 0, out=work), out=work)
            np.minimum(work, 0, out=work)
            work[diagonal] = support[own] - r[diagonal]
            _blend(a, work, damping)

            best = each, np.add(a, s, out=work).argmax(axis=1)
            first, work[best] = work[best], -np.inf
            second = work.max(axis=1)
            np.subtract(s, first[:, None], out=work)
            work[best] = s[best] - second
            _blend(r, work, damping)
            np.maximum(r, 0, out=work)[diagonal] = r[diagonal]
            totals += work.sum(axis=0)
        return totals

    for n_iter in range(1, max_iter + 1):
        support = np.sum(run_tasks(sweep, spans(n_rows, max(-(-n_rows // _TASKS), 128))), axis=0)
        own = responsibility.diagonal()
        now = damping * availability.diagonal() + (1 - damping) * (support - own) + own > 0
        n_same, is_exemplar = n_same + 1 if np.array_equal(now, is_exemplar) else 1, now
        report("passing messages", n_iter, max_iter)
        if n_iter > patience and n_same >= patience and now.any():
            return Outcome(np.flatnonzero(now), n_iter, True)
    return Outcome(np.flatnonzero(is_exemplar), max_iter, False)


def _blend(old: np.ndarray, new: np.ndarray, damping: float) -> None:
    new *= 1 - damping
    old *= damping
    old += new


def around_exemplars(
    similarity: np.ndarray, exemplars: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each gives way to the most central row of its cluster. Returns those, sorted, and labels."""

    def labels_for(chosen: np.ndarray) -> np.ndarray:
        labels = similarity[:, chosen].argmax(axis=1)
        labels[chosen] = np.arange(len(chosen))
        return labels

    clusters = rows_by_label(labels_for(exemplars))
    central = np.sort([own[similarity[np.ix_(own, own)].sum(axis=0).argmax()] for own in clusters])
    return central, labels_for(central)
