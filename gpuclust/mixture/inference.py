"""What fitted Gaussians say of rows, and rows drawn from them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import RandomState

from gpuclust._arrays import Array, move
from gpuclust.backends.selection import job_size, select_backend
from gpuclust.data.blocks import ArrayBlocks
from gpuclust.data.memory import within_memory
from gpuclust.data.precision import FLOAT64, working_precision
from gpuclust.data.preparation import Preparation
from gpuclust.data.validation import Matrix
from gpuclust.mixture import steps
from gpuclust.mixture.gaussians import DegenerateError, Gaussians, has_matrices

_EXPONENTIAL_COST = 16


def mixture_size(x: Matrix, k: int, covariance_type: str, passes: int = 1) -> int:
    """The `job_size` of so many passes over x."""
    width = x.n_features * (1 + x.n_features // 2 * has_matrices(covariance_type))
    return job_size(x.n_rows, k, width + _EXPONENTIAL_COST, passes)


def in_enough_precision(x: Matrix, least: np.dtype, job: Callable[[np.dtype], Any]) -> Any:
    """`job(dtype)`; again in float64 if float32 cannot handle a covariance."""
    dtype, scale = working_precision(x.magnitude.ignoring_tiny())
    if scale < 1:
        raise ValueError(
            f"X holds values up to {x.magnitude.largest:g}, whose variances overflow. Scale it."
        )
    if np.promote_types(dtype, least) != FLOAT64:
        try:
            return job(dtype)
        except DegenerateError:
            pass
    return job(FLOAT64)


def evaluate(
    gaussians: Gaussians,
    fitted_dtype: np.dtype,
    x: Matrix,
    backend_name: str | None,
    result: Callable[[Array, Array], Array],
    out: Array,
) -> Array:
    """Fill `out`, held where x is, with `result(shares, log_densities)` for each slab of rows."""
    size = mixture_size(x, len(gaussians.means), gaussians.covariance_type)
    backend = select_backend(backend_name, size, x.values)

    def in_type(dtype: np.dtype) -> None:
        components = gaussians.components(dtype, x.magnitude.largest)

        def fill(budget: int) -> None:
            blocks = ArrayBlocks(x.values, Preparation(dtype), backend, budget, single_pass=True)
            for block in blocks.blocks:
                for span, *found in steps.responsibilities(block, components):
                    out[span] = move(result(*found), x.xp)

        with np.errstate(over="ignore"):  # A log density beyond the result's type is infinite.
            within_memory(backend.xp, fill)

    in_enough_precision(x, fitted_dtype, in_type)
    return out


def draw(gaussians: Gaussians, count: int, random: RandomState) -> tuple[np.ndarray, np.ndarray]:
    """Rows, grouped by component, and their components."""
    counts = random.multinomial(count, gaussians.weights / gaussians.weights.sum())
    groups = zip(gaussians.means, gaussians.each(gaussians.covariances), counts, strict=True)
    rows = [
        random.multivariate_normal(mean, spread, size, check_valid="ignore")
        if gaussians.is_full
        else mean + np.sqrt(spread) * random.standard_normal((size, len(mean)))
        for mean, spread, size in groups
    ]
    return np.concatenate(rows), np.repeat(np.arange(len(counts)), counts)
