"""Streams. A copy is put off until it is waited for, so a missing wait shows as stale data."""

import numpy as np

from tests.emulator.device import gpu


class PinnedMemory(bytearray):
    pass


def alloc_pinned_memory(size):
    return PinnedMemory(size)


def is_pinned(array):
    while isinstance(array, np.ndarray | memoryview):
        array = array.obj if isinstance(array, memoryview) else array.base
    return isinstance(array, PinnedMemory)


class Event:
    def __init__(self, stream):
        self._stream, self._place = stream, stream._n_queued

    def synchronize(self):
        self._stream._run_until(self._place)


class Stream:
    def __init__(self, non_blocking=False):
        self._waiting, self._n_queued = [], 0

    done = property(lambda self: not self._waiting)

    def record(self):
        return Event(self)

    def wait_event(self, event):
        if self is current:  # Its kernels run at their launch.
            event.synchronize()
        else:
            self._queue(event.synchronize)

    def synchronize(self):
        self._run_until(self._n_queued)

    def _queue(self, work):
        self._waiting.append(work)
        self._n_queued += 1

    def _copy(self, target, source):
        if not is_pinned(source):
            raise TypeError("A copy from pageable memory would block, whatever its stream.")
        gpu.counters.overlapped_bytes += source.nbytes
        self._queue(lambda: np.copyto(target, source))

    def _run_until(self, place):
        while self._n_queued - len(self._waiting) < place:
            self._waiting.pop(0)()


current = Stream()
