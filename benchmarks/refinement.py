"""k-means with refinement, beside one plain fit and the best of ten."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.datasets import DATASETS
from benchmarks.kmeans import squared_error
from gpuclust import KMeans

_CASES = [("pixels", 64), ("patches", 256), ("embed", 256), ("cities", 100), ("mnist", 10)]
_WAYS: dict[str, dict] = {"plain": {}, "n_init=10": {"n_init": 10}, "refine": {"refine": True}}
_SEEDS = 3


def refinement() -> Iterator[str]:
    yield f"Mean SSE and time over {_SEEDS} seeds, float32, on Numba"
    for dataset, k in _CASES:
        try:
            data = np.ascontiguousarray(DATASETS[dataset](), np.float32)
        except ModuleNotFoundError as error:
            yield f"  {dataset} needs {error.name}. Run pip install '.[bench]'."
            continue
        KMeans(k, max_iter=2, refine=True, backend="numba").fit(data)
        runs = [[_fit(data, k, seed, way) for way in _WAYS.values()] for seed in range(_SEEDS)]
        means = np.mean(runs, axis=0)
        for name, (sse, seconds), (gain, cost) in zip(_WAYS, means, means / means[0], strict=True):
            figures = f"{sse:10.6g} ({gain - 1:+.2%}) {seconds:7.2f} s ({cost:.1f}x)"
            yield f"  {f'{dataset}, k={k}':17}{name:10}{figures}"


def _fit(data: np.ndarray, k: int, seed: int, options: dict) -> tuple[float, float]:
    start = time.perf_counter()
    model = KMeans(k, random_state=seed, backend="numba", **options).fit(data)
    seconds = time.perf_counter() - start
    return squared_error(data, model.cluster_centers_), seconds
