"""How long work takes, and how much memory a process takes beyond what it held at a mark."""

import multiprocessing
import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """So that nothing loaded or allocated earlier hides a cost."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


class HostMeter:
    """From the kernel's high-water mark of resident memory, so on Linux only."""

    def __init__(self) -> None:
        try:
            Path("/proc/self/clear_refs").write_text("5")
            self._start: int | None = _status_bytes("VmRSS")
        except OSError:
            self._start = None

    def peak_bytes(self) -> int | None:
        return None if self._start is None else _status_bytes("VmHWM") - self._start


class DeviceMeter:
    """Polls NVML until it is read. It counts all GPUs, and other processes on them too."""

    def __init__(self) -> None:
        self._peak: int | None = None
        self._is_read = threading.Event()
        try:
            import pynvml as nvml
        except ImportError:
            return
        try:
            nvml.nvmlInit()
            handles = list(map(nvml.nvmlDeviceGetHandleByIndex, range(nvml.nvmlDeviceGetCount())))
            self._used = lambda: sum(nvml.nvmlDeviceGetMemoryInfo(each).used for each in handles)
            self._start, self._peak = self._used(), 0
        except nvml.NVMLError:  # As on a GPU that shares the host's memory.
            return
        threading.Thread(target=self._watch, daemon=True).start()

    def peak_bytes(self) -> int | None:
        self._is_read.set()  # Polling would slow the later runs, and the other contenders'.
        return None if self._peak is None else max(self._peak, self._used() - self._start)

    def _watch(self) -> None:
        while not self._is_read.wait(0.005):
            self._peak = max(self._peak or 0, self._used() - self._start)


def _status_bytes(field: str) -> int:
    (kilobytes,) = re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())
    return int(kilobytes) * 1024


def seconds_of(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start
