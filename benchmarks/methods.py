"""The other methods, on real rows, against scikit-learn and its answer."""

import warnings
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from sklearn.metrics import adjusted_rand_score

from benchmarks.workload import CPU_BACKENDS, OURS, Contender, Job, Workload


class Case(NamedTuple):
    estimator: str
    dataset: str
    n_rows: int
    options: dict[str, Any]
    target: float | None
    """None where scikit-learn has no such method."""


CASES = {
    "kde": Case("KernelDensity", "shuffled_cities", 15_000, {"bandwidth": 1.0}, 5),
    "mean-shift": Case("MeanShift", "shuffled_cities", 4000, {"bandwidth": 10.0}, 10),
    "optics": Case("OPTICS", "shuffled_cities", 10_000, {"min_samples": 20}, 10),
    "birch": Case("Birch", "shuffled_cities", 50_000, {"threshold": 1.0, "n_clusters": 20}, 10),
    "spectral": Case(
        "SpectralClustering",
        "mnist",
        5000,
        {"n_clusters": 10, "affinity": "nearest_neighbors", "random_state": 0},
        1.5,
    ),
    "affinity": Case("AffinityPropagation", "mnist", 2500, {"random_state": 0}, 1.5),
    "denclue": Case("DENCLUE", "shuffled_cities", 20_000, {"bandwidth": 1.0}, None),
    "kernel-kmeans": Case(
        "KernelKMeans", "shuffled_cities", 10_000, {"random_state": 0, "n_init": 1}, None
    ),
}


def workload(case: Case) -> Workload:
    contenders: dict[str, Contender] = {}
    if case.target is not None:
        module = "sklearn.neighbors" if case.estimator == "KernelDensity" else "sklearn.cluster"
        contenders["scikit-learn"] = partial(_job, module, case, {})
    for name in (*CPU_BACKENDS, "cuda"):
        contenders[f"{OURS} {name}"] = partial(_job, "gpuclust", case, {"backend": name})
    references: dict[int, np.ndarray] = {}

    def difference(data: np.ndarray, answer: np.ndarray) -> float:
        """From the first contender's: 1 - ARI, or the median gap between log densities."""
        reference = references.setdefault(id(data), answer)
        if answer.dtype.kind == "f":
            return float(np.median(np.abs(answer - reference)))
        return 1 - adjusted_rand_score(reference, answer)

    return Workload(
        f"{case.estimator}({', '.join(f'{key}={value!r}' for key, value in case.options.items())})",
        case.dataset,
        contenders,
        case.target or 1,
        "difference",
        difference,
        acceptable=lambda gap, best: gap <= 0.02,
        dtype="float64",
        max_rows=case.n_rows,
    )


def _job(module: str, case: Case, more: dict[str, Any], data: np.ndarray) -> Job:
    warnings.simplefilter("ignore")
    model = getattr(import_module(module), case.estimator)(**case.options, **more)
    if hasattr(model, "score_samples"):
        return lambda seed: model.fit(data).score_samples(data)
    return lambda seed: model.fit_predict(data)
