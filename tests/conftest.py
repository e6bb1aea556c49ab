"""The `backend` fixture runs a test on all three: CUDA on a GPU if there is one, else emulated."""

import sys

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from gpuclust.backends import trust
from gpuclust.backends.availability import cuda_problem
from gpuclust.backends.selection import load_backend
from tests import emulator
from tests.slow import SLOW

HAS_GPU = cuda_problem() is None
needs_real_cupy = pytest.mark.skipif("cupy" not in sys.modules, reason="needs the real CuPy")
if not HAS_GPU:
    emulator.install()

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.differing_executors],
)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW.match(item.name):
            item.add_marker(pytest.mark.slow)
        # One process compiles Numba's kernels. Two would each compile most of them at once.
        if "numba" in item.name and not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group("numba"))


@pytest.fixture(autouse=True)
def _fresh_state(monkeypatch, tmp_path):
    """The emulated GPU shows only in tests that ask for it."""
    monkeypatch.delenv("GPUCLUST_BACKEND", raising=False)
    monkeypatch.setenv("GPUCLUST_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(trust, "_verdicts", {})
    vars(emulator.gpu).update(vars(type(emulator.gpu)(count=0, used_bytes=emulator.gpu.used_bytes)))


@pytest.fixture
def cupy():
    emulator.gpu.count = 1
    return sys.modules["cupy"]


@pytest.fixture
def gpu(cupy):
    """The emulated device, for tests that steer it or read its counters."""
    if HAS_GPU:
        pytest.skip("needs the emulator")
    return emulator.gpu


@pytest.fixture(params=["numpy", "numba", "cuda"])
def backend(request):
    if request.param == "cuda":
        request.getfixturevalue("cupy")
    return request.param


@pytest.fixture
def primitives(backend):
    return load_backend(backend)


@pytest.fixture(params=[np.float32, np.float64], ids=["float32", "float64"])
def dtype(request):
    return request.param


@pytest.fixture
def random():
    return np.random.default_rng(0)
