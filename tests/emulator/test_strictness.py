"""The emulator runs right kernels right, and refuses broken ones."""

import numpy as np
import pytest

from tests.emulator import ORDERS, KernelError, cupy, gpu
from tests.emulator.building import CompileException

SUM = """
    __shared__ float parts[64];
    parts[t] = in[t];
    __syncthreads();
    for (int half = 32; half > 0; half /= 2) {
        if (t < half) parts[t] += parts[t + half];
        BARRIER
    }
    if (t == 0) out[0] = parts[0];
"""
BROKEN = {
    "missing barrier": (SUM.replace("BARRIER", ""), "race"),
    "warp barrier for a block": (
        SUM.replace("BARRIER", "__syncthreads();").replace("threads", "warp"),
        "race",
    ),
    "write after read": (
        "__shared__ float s[64]; s[t] = in[t]; __syncthreads(); out[t] = s[63 - t]; s[t] = 0;",
        "race",
    ),
    "shuffle as a barrier": (
        "__shared__ float s[64]; s[t] = __shfl_xor_sync(~0u, in[t], 1);\n"
        "__shfl_xor_sync(~0u, t, 1); out[t] = s[t ^ 1];",
        "race",
    ),
    "lost update": ("out[0] = in[t];", "race in global memory"),
    "a plain write among atomics": (
        "__shared__ int s; if (t == 0) s = 0; __syncthreads(); atomicCAS(&s, 0, t); s = t;",
        "race in shared memory",
    ),
    "a plain read among volatile writes": (
        "out[t] = 0; __syncthreads(); *(volatile float*)(out + t) = out[t ^ 1];",
        "race in global memory",
    ),
    "fresh device memory": (
        "out[t] = fminf(out[t], 1.0f);",
        "global memory that was never written",
    ),
    "read past the end": ("out[t] = in[t + 1];", "out-of-bounds read"),
    "write before the start": ("out[t - 1] = in[t];", "out-of-bounds write"),
    "null pointer": ("out[t] = (n ? nullptr : in)[t];", "out-of-bounds read"),
    "past shared memory": ("__shared__ float s[64]; s[t + n] = 1;", "out-of-bounds write"),
    "fresh shared memory": ("__shared__ float s[64]; out[t] = s[t];", "never written"),
    "misaligned vector": (
        "struct alignas(16) V { float at[4]; }; *(V*)out = *(const V*)(in + 1);",
        "misaligned",
    ),
    "barrier that some skip": ("if (t < 40) __syncthreads();", "never reach the barrier"),
    "two barriers": ("if (t < 40) __syncthreads();\nelse __syncthreads();", "different barriers"),
    "shuffle that some skip": (
        "if (t % 2) out[t] = __shfl_xor_sync(~0u, in[t], 2);",
        "never reach the warp call",
    ),
    "lane outside the mask": (
        "if (t < 16) out[t] = __shfl_xor_sync(0xffff, in[t], 16);",
        "not in its mask",
    ),
}


def kernel(body):
    head = "__global__ void probe(const float* in, float* out, int n) { const int t = threadIdx.x;"
    return cupy.RawModule(code=f"{head}{body}}}", name_expressions=["probe"]).get_function("probe")


def run(body, grid=(1,), block=(64,)):
    out = cupy.empty(64, np.float32)
    kernel(body)(grid, block, (cupy.asarray(np.arange(64, dtype=np.float32)), out, np.int32(64)))
    return cupy.asnumpy(out)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_kernel_fails_and_the_next_one_runs(name, order):
    gpu.order = order
    body, message = BROKEN[name]
    # Where a racing read comes first, there is nothing to read yet.
    with pytest.raises(KernelError, match="race|never written" if message == "race" else message):
        run(body)
    assert run(SUM.replace("BARRIER", "__syncthreads();"))[0] == 63 * 64 / 2


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("__shfl_xor_sync(~0u, in[t], 5)", lambda t: t ^ 5),
        ("__shfl_up_sync(~0u, double(t), 3)", lambda t: t - 3 if t % 32 >= 3 else t),
        ("__match_any_sync(~0u, t / 4) >> (t % 32 / 4 * 4)", lambda t: 15),
        ("__any_sync(~0u, t == 40)", lambda t: t >= 32),
    ],
)
def test_warp_calls(expression, expected):
    assert run(f"out[t] = {expression};").tolist() == [expected(t) for t in range(64)]


def test_threads_and_blocks_run_in_the_chosen_order():
    body = "out[blockIdx.x * 8 + t] = atomicAdd((int*)in, 1);"

    def arrivals(order, seed=0):
        gpu.order, gpu.seed = order, seed
        return run(body, grid=(8,), block=(8,)).tolist()

    assert arrivals("forward") == list(range(64))
    assert arrivals("reverse") == list(range(64))[::-1]
    assert arrivals("random") == arrivals("random") != arrivals("random", seed=1)
    assert sorted(arrivals("random")) == list(range(64))


def test_two_blocks_race_whatever_their_barriers():
    with pytest.raises(KernelError, match="race in global memory"):
        run("__syncthreads(); out[t] = 1; __syncthreads();", grid=(2,))


def test_fresh_device_memory_is_poisoned():
    assert np.isnan(run("")).all()
    assert np.isnan(cupy.asnumpy(cupy.empty(3, np.float64))).all()


def test_floating_point_atomics_and_host_headers_do_not_compile():
    for body in ("atomicAdd(out, 1.0f);", "}\n#include <type_traits>\nvoid rest() {"):
        with pytest.raises(CompileException):
            kernel(body)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a, b, n: (a, b), "takes 3 arguments, got 2"),
        (lambda a, b, n: (a, b, 64), "argument 2 must be a scalar int32"),
        (lambda a, b, n: (a, b, np.float32(64)), "argument 2 must be a scalar int32"),
        (lambda a, b, n: (a, b, cupy.zeros((), np.int32)), "argument 2 must be a scalar int32"),
        (
            lambda a, b, n: (a.astype(np.float64), b, n),
            "argument 0 must be a device array of float32",
        ),
        (lambda a, b, n: (cupy.asnumpy(a), b, n), "argument 0 must be a device array"),
        (lambda a, b, n: (a[::2], b, n), "argument 0 is not contiguous"),
        (lambda a, b, n: (a, a[1:], n), "argument 1 is written, and overlaps argument 0"),
    ],
)
def test_wrong_arguments(change, message):
    arguments = cupy.zeros(64, np.float32), cupy.zeros(64, np.float32), np.int32(64)
    with pytest.raises(KernelError, match=message):
        kernel("")((1,), (64,), change(*arguments))


@pytest.mark.parametrize(
    ("grid", "block"),
    [((0,), (1,)), ((1, 65_536), (1,)), ((1,), (1025,)), ((1,), (64, 32)), (1, 1)],
)
def test_launch_limits(grid, block):
    with pytest.raises(KernelError, match=r"grid|block"):
        run("", grid, block)


def test_the_limit_of_shared_memory():
    with pytest.raises(KernelError, match="too much shared memory"):
        run("__shared__ float s[12289]; s[t] = 0;")
