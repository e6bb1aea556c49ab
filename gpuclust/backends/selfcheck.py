"""Each primitive of a backend against the NumPy backend, on seeded data that crosses tile edges."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import get_args

import numpy as np

from gpuclust._arrays import Array, move, to_host
from gpuclust.backends.graph import lowest_core_rows, new_graph
from gpuclust.backends.protocol import (
    SUMMED_FORMULAS,
    Backend,
    Components,
    Csr,
    Formula,
    FormulaName,
    Graph,
    Profile,
    Pull,
    Rule,
    Terms,
)
from gpuclust.backends.selection import load_backend
from gpuclust.backends.sparse import SparseBackend
from gpuclust.backends.totals import exact_totals, radius_up_to

_N_ROWS = 1100
# Features and centres. Between them they reach every kernel; the first three reach the usual ones.
_SHAPES = ((3, 20), (70, 260), (12, 30), (2, 5), (4, 300), (7, 9))
_QUICK_SHAPES = 3
_NARROW_AND_WIDE = (3, 70)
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
    """The quick ones compile only the float32 kernels that a fit is likeliest to need."""
    shapes = _SHAPES[:_QUICK_SHAPES] if quick else _SHAPES
    primitives: dict[str, Primitive] = {
        "assignment": _assignment,
        "cluster sums": _cluster_sums,
        "label distances": _label_distances,
        "seeding": _seeding,
        "sparse distances": _sparse_distances,
        "kernel sums": _kernel_sums,
        "mixture": _mixture,
        "listed pairs": _listed_pairs,
    }
    formulas: tuple[FormulaName, ...] = ("euclidean",) if quick else get_args(FormulaName)
    for formula in formulas:
        primitives[f"{formula} distances"] = partial(_distances, formula)
        primitives[f"{formula} neighbours"] = partial(_neighbours, formula)
        primitives[f"{formula} partners"] = partial(_partners, formula)
        if formula in SUMMED_FORMULAS:
            primitives[f"{formula} sums"] = partial(_distance_sums, formula)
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


def _sparse_distances(backend: Backend, sample: _Sample) -> list[Array]:
    dense = to_host(sample.rows[:100]).astype(np.float64)
    dense[dense < 104] = 0
    starts, columns = np.append(0, np.count_nonzero(dense, axis=1).cumsum()), dense.nonzero()[1]
    parts = starts, columns.astype(np.int32), dense[dense > 0], np.square(dense).sum(axis=1)
    rows, centres = (
        Csr(*(move(part, backend.xp) for part in parts)),
        move(dense[:9] + 0.5, backend.xp),
    )
    return [squares for _, squares in SparseBackend(backend, 1 << 20).squares(rows, centres)]


def _kernel_sums(backend: Backend, sample: _Sample) -> list[Array]:
    rows, weights = (array[:260].astype(np.float64) for array in (sample.rows, sample.weights))
    pulls = (
        Pull(own, 70.0 * rows.shape[1], True, np.array([0, 2]), np.arange(2)) for own in Profile
    )
    if rows.shape[1] not in _NARROW_AND_WIDE:
        return []
    return [backend.kernel_sums(rows[:5], weights[:5], rows, weights, pull) for pull in pulls]


def _mixture(backend: Backend, sample: _Sample) -> list[Array]:
    rows, means, results = sample.rows[:300], sample.centres[:9], []
    (k, n_features), dtype = means.shape, rows.dtype
    if n_features not in _NARROW_AND_WIDE:
        return []
    for factor in (np.tri(n_features) + 9 * np.eye(n_features), np.ones(n_features) * 9):
        factors = np.array([factor / 50 / n_features] * k, dtype)
        components = Components(means, move(factors, backend.xp), sample.weights[:k])
        moments, total = backend.mixture_moments(
            rows, sample.weights[:300], components, means, factor.ndim == 2
        )
        results += [*backend.responsibilities(rows, components), moments / 300, total]
    return results


def _distances(name: FormulaName, backend: Backend, sample: _Sample) -> list[Array]:
    rows = sample.rows[:270]
    out = backend.xp.empty((len(rows), len(sample.centres)), rows.dtype)
    backend.distance_tile(rows, sample.centres, _formula(name, rows), out)
    return [out]


def _distance_sums(name: FormulaName, backend: Backend, sample: _Sample) -> list[Array]:
    rows, bounds = sample.rows, np.array([0, 1, 70, 200])
    return [backend.distance_sums(rows[:70], rows[:200], bounds, Formula(name))]


def _formula(name: FormulaName, rows: Array) -> Formula:
    scales = (1 + np.arange(rows.shape[1]) % 2).astype(rows.dtype) if name == "seuclidean" else None
    return Formula(name, 3.0, scales)


def _neighbours(name: FormulaName, backend: Backend, sample: _Sample) -> list[Array]:
    rows = sample.rows[:150]
    if rows.shape[1] not in _NARROW_AND_WIDE:
        return []
    formula, host_rows = _formula(name, rows), to_host(rows)
    index = backend.Index(rows, formula)
    found, totals = index.k_nearest(rows, 4, np.inf)
    # Powers round, so their ties may fall either way. The others' must be met exactly.
    limit = np.sort(exact_totals(formula, host_rows[:, None], host_rows))[:, 3].mean()
    limit = limit if name == "minkowski" else np.floor(limit)
    radius = radius_up_to(limit, formula, rows.dtype, rows.shape[1])

    graph = _graph(backend, len(rows))
    index.apply(index.first_rule(graph, radius), graph, radius)
    index.apply(Rule.LINK, graph, radius)
    order = to_host(index.order)
    labels = _cluster_labels(backend, graph, order)
    index.apply(Rule.ATTACH, graph._replace(labels=labels), radius)
    return [to_host(labels)[np.argsort(order)], totals, *([] if name == "minkowski" else [found])]


def _partners(name: FormulaName, backend: Backend, sample: _Sample) -> list[Array]:
    rows, xp = sample.rows[:90], backend.xp
    if rows.shape[1] not in _NARROW_AND_WIDE or rows.dtype != np.float64:
        return []
    index = backend.Index(rows, _formula(name, rows))
    order, weights = to_host(index.order), sample.weights[index.order]
    terms = Terms(sample.labels[index.order], weights, weights if name == "sqeuclidean" else None)
    partners, costs = map(to_host, index.cheapest_partners(terms, xp.full(90, np.inf, rows.dtype)))
    places = np.argsort(order)
    return [costs[places], *([] if name == "minkowski" else [order[partners[places]]])]


def _listed_pairs(backend: Backend, sample: _Sample) -> list[Array]:
    each = np.arange(_N_ROWS, dtype=np.int32)
    pairs = np.column_stack([each, to_host(sample.labels)])
    pairs, graph = move(pairs[pairs[:, 0] > pairs[:, 1]], backend.xp), _graph(backend, _N_ROWS)
    for rule in (Rule.SURVEY, Rule.LINK):
        backend.apply_to_pairs(rule, graph, pairs)
    labels = _cluster_labels(backend, graph, each)
    backend.apply_to_pairs(Rule.ATTACH, graph._replace(labels=labels), pairs)
    return [labels]


def _graph(backend: Backend, n_rows: int) -> Graph:
    return new_graph(n_rows, None, 4, backend.xp)


def _cluster_labels(backend: Backend, graph: Graph, order: np.ndarray) -> Array:
    return move(lowest_core_rows(graph, order), backend.xp)
