"""Timing contenders. Each has its own process, and they take turns, so that noise hits all."""

import multiprocessing
import time
from dataclasses import dataclass, field
from multiprocessing.connection import Connection

import numpy as np

from benchmarks.meters import DeviceMeter, HostMeter
from benchmarks.workload import ON_GPU, Contender, Workload

_WARM_UP_ROWS = 4096
_MIN_REPEATS = 3
_ENOUGH_SECONDS = 15
_SETTLE_SECONDS = 0.25  # OpenMP threads spin for a while after their work.


@dataclass
class Record:
    seconds: list[float] = field(default_factory=list)
    qualities: list[float] = field(default_factory=list)
    peak_bytes: int | None = None
    """On the device for a contender that runs there."""
    problem: str | None = None


def race(workload: Workload, data: np.ndarray, names: list[str], repeats: int) -> dict[str, Record]:
    records = {name: Record() for name in names}
    context, lines, workers = multiprocessing.get_context("spawn"), {}, []
    try:
        for name in names:
            lines[name], far_end = context.Pipe()
            arguments = far_end, workload.contenders[name], data, name in ON_GPU
            workers.append(context.Process(target=_serve, args=arguments))
            workers[-1].start()
            far_end.close()
            _receive(lines[name], records[name])
        for seed in range(repeats):
            for name, record in records.items():
                if record.problem or (
                    seed >= _MIN_REPEATS and sum(record.seconds) > _ENOUGH_SECONDS
                ):
                    continue
                time.sleep(_SETTLE_SECONDS)
                lines[name].send(seed)
                if outcome := _receive(lines[name], record):
                    seconds, record.peak_bytes, answer = outcome
                    record.seconds.append(seconds)
                    record.qualities.append(workload.quality(data, answer))
    finally:
        for worker in workers:
            worker.kill()
            worker.join()
    return records


def _receive(line: Connection, record: Record) -> tuple | None:
    try:
        message = line.recv()
    except EOFError:
        message = "its process died"
    if isinstance(message, str):
        record.problem = message
        return None
    return message


def _serve(line: Connection, contender: Contender, data: np.ndarray, on_gpu: bool) -> None:
    try:
        # On a sample, so that memory which the allocator keeps does not hide the job's own.
        try:
            contender(np.ascontiguousarray(data[:: max(1, len(data) // _WARM_UP_ROWS)]))(0)
        except ValueError:  # Too few rows for k.
            contender(data)(0)
        job = contender(data)
        meter = DeviceMeter() if on_gpu else HostMeter()
        line.send(())
        peak = None
        while True:
            seed = line.recv()
            start = time.perf_counter()
            answer = job(seed)
            seconds = time.perf_counter() - start
            peak = peak or meter.peak_bytes()  # Of the first run: sending an answer copies it.
            line.send((seconds, peak, answer))
    except ModuleNotFoundError:
        line.send("not installed")
    except Exception as error:
        line.send(f"{type(error).__name__}: {error}".splitlines()[0])
