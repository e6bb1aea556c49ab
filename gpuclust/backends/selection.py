"""Choosing a backend at run time."""

import importlib
from typing import cast

import numpy as np

from gpuclust._arrays import Array, namespace
from gpuclust._config import requested_backend
from gpuclust.backends.availability import cuda_problem, numba_problem
from gpuclust.backends.protocol import Backend
from gpuclust.backends.trust import device_is_trusted

SMALL_JOB = 50_000_000
"""Below this `job_size`, NumPy is done before Numba has loaded or a GPU context has started."""

_PAIR_OVERHEAD = 8


def job_size(n_rows: int, n_others: int, n_features: int, passes: int = 1) -> int:
    """A rough count of operations. A pair of rows costs a few of them even in one dimension."""
    return n_rows * n_others * (n_features + _PAIR_OVERHEAD) * passes


def select_backend(argument: str | None, size: int, data: Array) -> Backend:
    """The backend for a job of this `job_size` on `data`.

    The choice never depends on what has been compiled so far: a call repeats bit for bit.
    """
    name = check_backend(argument)
    if name == "auto":
        name = _automatic_choice(size, on_device=namespace(data) is not np)
    return load_backend(name)


def check_backend(argument: str | None) -> str:
    """The name that was asked for, or "auto". It raises if that backend cannot run."""
    name = requested_backend(argument)
    problem = cuda_problem() if name == "cuda" else numba_problem() if name == "numba" else None
    if problem is not None:
        raise RuntimeError(f'backend="{name}" cannot run: {problem}')
    return name


def load_backend(name: str) -> Backend:
    return cast(Backend, importlib.import_module(f"gpuclust.backends.{name}"))


def host_backend() -> Backend:
    """The best for the part of a GPU's job that stays on the host."""
    return load_backend("numpy" if numba_problem() else "numba")


def _automatic_choice(size: int, on_device: bool) -> str:
    small = size < SMALL_JOB
    if (on_device or not small) and cuda_problem() is None and device_is_trusted():
        return "cuda"
    return "numpy" if small or numba_problem() is not None else "numba"
