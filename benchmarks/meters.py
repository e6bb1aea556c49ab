"""How much memory a process takes beyond what it held at a mark."""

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
    """Polls NVML. It counts all GPUs, and other processes on them too."""

    def __init__(self) -> None:
        import pynvml as nvml

        nvml.nvmlInit()
        handles = list(map(nvml.nvmlDeviceGetHandleByIndex, range(nvml.nvmlDeviceGetCount())))
        self._used = lambda: sum(nvml.nvmlDeviceGetMemoryInfo(handle).used for handle in handles)
        self._start = self._peak = self._used()
        threading.Thread(target=self._watch, daemon=True).start()

    def peak_bytes(self) -> int:
        return self._peak - self._start

    def _watch(self) -> None:
        while True:
            self._peak = max(self._peak, self._used())
            time.sleep(0.005)


def _status_bytes(field: str) -> int:
    (kilobytes,) = re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())
    return int(kilobytes) * 1024
