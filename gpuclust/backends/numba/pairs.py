"""DBSCAN's rules, one pair of neighbours at a time."""

import numpy as np

from gpuclust._arrays import spans
from gpuclust.backends.numba.atomics import fetch_add, fetch_min, peek
from gpuclust.backends.numba.compiling import frozen, inlined, kernel, routine, signed
from gpuclust.backends.numba.union_find import unite
from gpuclust.backends.protocol import Graph, Rule
from gpuclust.backends.threads import run_tasks

_TASK_PAIRS = 1 << 17


def apply_to_pairs(rule: Rule, graph: Graph, pairs: np.ndarray) -> None:
    run_tasks(
        lambda part: _apply(rule.value, graph, frozen(pairs[part])), spans(len(pairs), _TASK_PAIRS)
    )


@kernel
def _apply(rule: int, graph: Graph, pairs: np.ndarray) -> None:
    for pair in range(len(pairs)):
        first, second = signed(pairs[pair, 0]), signed(pairs[pair, 1])
        if rule == Rule.SURVEY:
            survey(graph, first, second)
        elif rule == Rule.LINK:
            if is_core(graph, first) and is_core(graph, second):
                unite(graph.parents, first, second)
        elif is_core(graph, first) != is_core(graph, second):
            core, border = (first, second) if is_core(graph, first) else (second, first)
            fetch_min(graph.labels, border, graph.labels[core])


@inlined
def is_core(graph: Graph, row: int) -> bool:
    return peek(graph.counts, row) >= graph.needed


@routine
def survey(graph: Graph, first: int, second: int) -> None:
    """Another thread may make a row core just too late. That only puts off a pair needlessly."""
    if _count(graph, first, second) & _count(graph, second, first):
        unite(graph.parents, first, second)
        return
    slot = fetch_add(graph.n_pending, 0, 1)
    if slot < len(graph.pending):
        graph.pending[slot, 0], graph.pending[slot, 1] = first, second


@inlined
def _count(graph: Graph, row: int, neighbour: int) -> bool:
    """Returns whether the row is core now."""
    if is_core(graph, row):
        return True
    weight = graph.weights[neighbour] if len(graph.weights) else 1
    return fetch_add(graph.counts, row, weight) + weight >= graph.needed
