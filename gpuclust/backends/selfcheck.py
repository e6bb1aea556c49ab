"""Each primitive of a backend against the NumPy backend, on seeded data that crosses tile edges."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import get_args

import numpy as np

from gpuclust._arrays import Array, move, to_host
from gpuclust.backends.protocol import Backend, Formula, FormulaName
from gpuclust.backends.selection import load_backend

_N_ROWS = 1100
# Features and centres. Between them they reach every kernel; the first three reach the usual ones.
_SHAPES = ((3, 20), (70, 260), (12, 30), (2, 5), (4, 300), (7, 9))
_QUICK_SHAPES = 3
_TOLERANCES = {np.float32: 1e-4, np.float64: 1e-9}


@dataclass(frozen=True)
class CheckResult:
    name: str
    problem: str | None = None
    crashed: bool = False
    """Whether it raised an error, which says nothing of whether its answers are right."""


@dataclass(frozen=True)
class _Sample:
    rows: Array
    weights: Array
    centres: Array
    labels: Array


Primitive = Callable[[Backend, _Sample], list[Array]]


def run_checks(backend: Backend, quick: bool = False) -> Iterator[CheckResult]:
    """The quick ones compile only the float32 kernels that k-means is likeliest to need."""
    shapes = _SHAPES[:_QUICK_SHAPES] if quick else _SHAPES
    primitives: dict[str, Primitive] = {
        "assignment": _assignment,
        "cluster sums": _cluster_sums,
        "label distances": _label_distances,
        "seeding": _seeding,
    }
    formulas: tuple[FormulaName, ...] = ("euclidean",) if quick else get_args(FormulaName)
    for formula in formulas:
        primitives[f"{formula} distances"] = partial(_distances, formula)
    for dtype in [np.float32] if quick else _TOLERANCES:
        samples = [_sample(*shape, dtype) for shape in shapes]
        for name, primitive in primitives.items():
            title = f"{name} ({dtype.__name__})"
            try:
                problems = [_compare(primitive, backend, sample) for sample in samples]
            except Exception as error:  # Whatever a driver or a compiler raises is the finding.
                yield CheckResult(title, f"{type(error).__name__}: {error}", crashed=True)
            else:
                yield CheckResult(title, next(filter(None, problems), None))


def _sample(n_features: int, n_centres: int, dtype: type) -> _Sample:
    """Small integers have exact squares, so labels must agree exactly, ties included."""
    random = np.random.default_rng(n_features)
    rows: Array = random.integers(100, 120, (_N_ROWS, n_features)).astype(dtype)
    weights: Array = random.uniform(0.5, 1, _N_ROWS).astype(dtype)
    labels = random.integers(n_centres, size=_N_ROWS, dtype=np.int32)
    return _Sample(rows, weights, rows[random.integers(_N_ROWS, size=n_centres)], labels)


def _compare(primitive: Primitive, backend: Backend, sample: _Sample) -> str | None:
    placed = _Sample(*(move(array, backend.xp) for array in vars(sample).values()))
    tolerance = _TOLERANCES[sample.rows.dtype.type]
    results = primitive(backend, placed), primitive(load_backend("numpy"), sample)
    for result, expected in zip(*results, strict=True):
        allowed = tolerance * (np.abs(expected) + 1) * (expected.dtype.kind == "f")
        n_wrong = np.count_nonzero(~(np.abs(to_host(result) - expected) <= allowed))
        if n_wrong:
            n_centres, n_features = sample.centres.shape
            return f"{n_wrong} of {expected.size} values differ at d={n_features}, k={n_centres}"
    return None


def _assignment(backend: Backend, sample: _Sample) -> list[Array]:
    """Half the rows are moved far away, where dot products cannot rank their centres."""
    rows, centres = (
        backend.xp.where(points[:, :1] > 109, points + 4096, points)
        for points in (sample.rows, sample.centres)
    )
    assignment = backend.Assignment(_N_ROWS, 1 << 20)
    assignment.update(rows, centres)
    return [assignment.update(rows, centres + 1), assignment.labels]


def _cluster_sums(backend: Backend, sample: _Sample) -> list[Array]:
    return [backend.cluster_sums(sample.rows, sample.weights, sample.centres, sample.labels)]


def _label_distances(backend: Backend, sample: _Sample) -> list[Array]:
    return [backend.label_distances(sample.rows, sample.centres, sample.labels)]


def _seeding(backend: Backend, sample: _Sample) -> list[Array]:
    seeding = backend.Seeding(_N_ROWS, sample.rows.dtype, 0)
    costs = []
    for choice in (1, 3):
        costs.append(seeding.costs(sample.rows, sample.weights, sample.centres[:5]))
        seeding.accept(sample.rows, choice)
    return [*costs, seeding.nearest]


def _distances(name: FormulaName, backend: Backend, sample: _Sample) -> list[Array]:
    rows = sample.rows[:270]
    scales = np.linspace(1, 2, rows.shape[1], dtype=rows.dtype) if name == "seuclidean" else None
    out = backend.xp.empty((len(rows), len(sample.centres)), rows.dtype)
    backend.distance_tile(rows, sample.centres, Formula(name, 3.0, scales), out)
    return [out]
