"""The table for one workload."""

from collections.abc import Iterator
from math import inf
from statistics import median

from benchmarks.race import Record
from benchmarks.workload import ON_GPU, OURS, Workload


def report(workload: Workload, records: dict[str, Record]) -> Iterator[str]:
    done = {name: record for name, record in records.items() if not record.problem}
    seconds = {name: median(record.seconds) for name, record in done.items()}
    quality = {name: median(record.qualities) for name, record in done.items()}
    best = min((quality[name] for name in done if name not in workload.other_starts), default=inf)
    counted = [name for name in done if workload.acceptable(quality[name], best)]

    yield f"  {'':22}{'median s':>9}{'range':>18}{'peak MB':>9}{workload.quality_name:>16}"
    for name, record in records.items():
        if record.problem:
            yield f"  {name:22}did not run: {record.problem}"
            continue
        span = f"{min(record.seconds):.3f} to {max(record.seconds):.3f}"
        peak = "unknown" if record.peak_bytes is None else f"{record.peak_bytes / 1e6:.0f}"
        remark = "" if name in counted else "  worse answer: not counted"
        yield f"  {name:22}{seconds[name]:9.3f}{span:>18}{peak:>9}{quality[name]:16.6g}{remark}"

    for name in (name for name in counted if name.startswith(OURS)):
        peers = [
            peer
            for peer in counted
            if not peer.startswith(OURS) and (peer in ON_GPU) == (name in ON_GPU)
        ]
        if not peers:
            continue
        fastest = min(peers, key=seconds.__getitem__)
        ratio, verdict = seconds[fastest] / seconds[name], ""
        if name == f"{OURS} numba":
            verdict = (
                f" (target {workload.target:g}x: {'met' if ratio >= workload.target else 'MISSED'})"
            )
        yield f"  {name}: {ratio:.2f}x the speed of {fastest}{verdict}"
