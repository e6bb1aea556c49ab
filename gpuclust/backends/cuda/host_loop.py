"""Sequential loops on the host go to the best CPU backend."""

from collections.abc import Callable
from typing import Any

from gpuclust.backends.availability import numba_problem
from gpuclust.backends.selection import load_backend


def host_loop(function: Callable[..., Any]) -> Callable[..., Any]:
    return load_backend("numpy" if numba_problem() else "numba").host_loop(function)
