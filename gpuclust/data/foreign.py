"""Other libraries' arrays: viewing them as NumPy or CuPy, and answering in their kind."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpuclust._arrays import Array


def _unchanged(result: Array) -> Any:
    return result


class Adopted(NamedTuple):
    values: Any
    """A CuPy view of a device array; otherwise something that NumPy can read."""
    on_device: bool = False
    answer: Callable[[Array], Any] = _unchanged
    """Turns a result, held where `values` is, into the caller's kind of array."""


def adopt(data: Any) -> Adopted:
    if _is_instance(data, "torch", "Tensor"):
        return _adopt_tensor(data.detach())
    if _is_instance(data, "cudf", "DataFrame") or _is_instance(data, "cudf", "Series"):
        return _adopt_cudf(data)
    if hasattr(type(data), "__cuda_array_interface__") or "__cuda_array_interface__" in getattr(
        data, "__dict__", ()
    ):
        return Adopted(_view_on_its_device(data), on_device=True)
    return Adopted(data)


def is_dask(data: Any) -> bool:
    return "dask" in sys.modules and hasattr(type(data), "__dask_graph__")


def _is_instance(data: Any, library: str, kind: str) -> bool:
    # A library that was never imported cannot have made `data`.
    return isinstance(data, getattr(sys.modules.get(library), kind, ()))


def _view_on_its_device(data: Any) -> Array:
    """`cupy.asarray` would copy an array of another GPU to the current one."""
    cupy = _cupy()
    if isinstance(data, cupy.ndarray):
        return data
    pointer = data.__cuda_array_interface__["data"][0]
    device = cupy.cuda.runtime.pointerGetAttributes(pointer).device if pointer else -1
    with cupy.cuda.Device(device if device >= 0 else None):
        return cupy.asarray(data)


def _adopt_tensor(tensor: Any) -> Adopted:
    torch = sys.modules["torch"]
    if tensor.dtype == torch.bfloat16:  # NumPy has no such type.
        tensor = tensor.float()
    if not tensor.is_cuda:
        device = tensor.device
        return Adopted(tensor.cpu().numpy(), answer=lambda out: torch.from_numpy(out).to(device))
    # DLPack, unlike PyTorch's __cuda_array_interface__, orders the two libraries' streams.
    cupy = _cupy()
    with cupy.cuda.Device(tensor.device.index):
        return Adopted(cupy.from_dlpack(tensor), on_device=True, answer=torch.from_dlpack)


def _adopt_cudf(table: Any) -> Adopted:
    cudf = sys.modules["cudf"]

    def answer(result: Array) -> Any:
        return (cudf.Series if result.ndim == 1 else cudf.DataFrame)(result, index=table.index)

    try:
        values = table.to_cupy()
    except ValueError:  # It has nulls. As NaN, validation names their row.
        values = table.to_cupy(dtype=np.float64, na_value=np.nan)
    return Adopted(values, on_device=True, answer=answer)


def _cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        raise RuntimeError(
            "The input is on a GPU, and reading it needs CuPy. In a clone of gpuclust, run "
            "pip install '.[cuda12]' or '.[cuda13]', or copy the input to the host."
        ) from error
    return cupy
