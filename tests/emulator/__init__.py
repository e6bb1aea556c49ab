"""Runs the unchanged CUDA kernels and their host code on a CPU, more strictly than a GPU would."""

import sys

from tests.emulator.device import ORDERS, gpu
from tests.emulator.launching import KernelError
from tests.emulator.stand_in import cupy

__all__ = ["ORDERS", "KernelError", "cupy", "gpu", "install"]


def install():
    """Make `import cupy` give the emulator. Call it before the CUDA backend is first used."""
    sys.modules["cupy"] = cupy
