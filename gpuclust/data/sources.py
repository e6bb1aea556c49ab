"""The sources of row blocks: an array or memory map, a sparse matrix, and a Dask collection."""

from collections.abc import Callable, Collection
from importlib import import_module
from typing import Any, TypeVar

from scipy.sparse import issparse

from gpuclust._arrays import device_of
from gpuclust.backends.selection import select_backend
from gpuclust.data.blocks import ArrayBlocks, RowBlocks
from gpuclust.data.foreign import is_dask
from gpuclust.data.memory import within_memory
from gpuclust.data.preparation import Preparation
from gpuclust.data.sparse import SparseBlocks, SparseMatrix, check_sparse_rows
from gpuclust.data.validation import Matrix, check_matrix

Result = TypeVar("Result")


def spread() -> Any:
    """`spread.predicting`, which is loaded only when it is needed, since it imports Dask."""
    return import_module("gpuclust.spread.predicting")


def check_rows(X: Any, kinds: Collection[str]) -> Matrix:
    """`kinds` holds what is welcome beside dense arrays: "sparse" and "dask"."""
    if "sparse" in kinds and issparse(X):
        return check_sparse_rows(X)
    if "dask" in kinds and is_dask(X):
        from gpuclust.spread.matrix import check_spread

        return check_spread(X)
    return check_matrix(X)


def with_blocks(
    x: Matrix,
    prepare: Preparation,
    weights: Any,
    backend_name: str | None,
    size: int,
    job: Callable[[RowBlocks], Result],
    **options: Any,
) -> tuple[Result, str]:
    """`job(blocks)`, which may be called again with smaller blocks, and the backend that ran it."""
    if is_dask(x.values):
        from gpuclust.spread.blocks import SpreadBlocks

        with SpreadBlocks(x, prepare, weights, backend_name, size) as blocks:
            return job(blocks), blocks.backend_names

    kind = SparseBlocks if isinstance(x, SparseMatrix) else ArrayBlocks
    with device_of(x.values):
        backend = select_backend(backend_name, size, x.values)
        result = within_memory(
            backend.xp,
            lambda budget: job(kind(x.values, prepare, backend, budget, weights, **options)),
        )
    return result, backend.name
