"""The workloads by name, with their targets."""

from benchmarks import distances, kmeans
from benchmarks.workload import Workload

# Data, k, and the target for 20 iterations.
_KMEANS = [("pixels", 64, 5.0), ("patches", 256, 2.5), ("embed", 1024, 1.3)]


def workloads(k: int | None = None) -> dict[str, Workload]:
    """`k` replaces the usual number of clusters."""
    found = {}
    for dataset, usual, target in _KMEANS:
        found[f"lloyd-{dataset}"] = kmeans.workload(dataset, k or usual, True, target)
    for dataset, usual, _ in _KMEANS:
        found[f"fit-{dataset}"] = kmeans.workload(dataset, k or usual, False, 4)
    found["manhattan-mnist"] = distances.workload("mnist", 2000, "manhattan", 5)
    return found
