"""A bandwidth from the distances among the rows."""

from typing import Any

from sklearn.utils import check_random_state

from gpuclust._config import threads_of_n_jobs
from gpuclust._parameters import check_integer, check_number
from gpuclust.data.inputs import subset_of
from gpuclust.data.precision import FLOAT64
from gpuclust.data.validation import check_matrix
from gpuclust.neighbours.cores import core_distances
from gpuclust.neighbours.opening import Nearness
from gpuclust.neighbours.tables import with_table


def estimate_bandwidth(
    X: Any,
    *,
    quantile: float = 0.3,
    n_samples: int | None = None,
    random_state: Any = 0,
    n_jobs: int | None = None,
    backend: str | None = None,
) -> float:
    """The mean, over the rows, of the radius that holds the share `quantile` of them.

    It takes time in n squared. With `n_samples`, only so many random rows are used.
    """
    if check_number("quantile", quantile) > 1:
        raise ValueError(f"quantile must be at most 1, got {quantile!r}.")
    x = check_matrix(X)
    if n_samples is not None:
        drawn = check_random_state(random_state).permutation(x.n_rows)
        x = check_matrix(subset_of(x, drawn[: check_integer("n_samples", n_samples)], False))
    k, nearness = max(int(x.n_rows * quantile), 1), Nearness.of("euclidean", None)
    with threads_of_n_jobs(n_jobs):
        radii = with_table(
            x.widened(FLOAT64), nearness, backend, lambda table, _: core_distances(table, k)
        )
    return float(radii.mean())
