"""The DBSCAN algorithm: count neighbours, link the core rows, attach the borders."""

from typing import NamedTuple

import numpy as np

from gpuclust._arrays import move, spans, to_host
from gpuclust._progress import Report
from gpuclust.backends.graph import lowest_core_rows, new_graph
from gpuclust.backends.protocol import NO_ROW, Backend, Rule
from gpuclust.backends.threads import run_tasks
from gpuclust.data.labels import NOISE
from gpuclust.neighbours.protocol import ListedPairs, Neighbourhoods

_MOST_PENDING_PER_ROW = 16
_PAIR_BYTES = 8
_BATCH_PAIRS = 1 << 22
_SLAB_ROWS = 1 << 16


class Clustering(NamedTuple):
    labels: np.ndarray
    core_rows: np.ndarray


def dbscan(
    pairs: Neighbourhoods,
    n_rows: int,
    weights: np.ndarray | None,
    min_samples: int,
    backend: Backend,
    budget: int,
    report: Report,
) -> Clustering:
    xp = backend.xp
    order = np.arange(n_rows, dtype=np.int32) if pairs.order is None else to_host(pairs.order)
    graph = new_graph(n_rows, None if weights is None else weights[order], min_samples, xp)

    report("counting neighbours", 1, 4)
    rule = pairs.first_rule(graph)
    if rule == Rule.SURVEY:
        # Without weights, each row puts off fewer than min_samples pairs.
        capacity = min(n_rows * min(min_samples, _MOST_PENDING_PER_ROW), budget // 4 // _PAIR_BYTES)
        graph = graph._replace(pending=xp.empty((capacity, 2), np.int32))
    pairs.apply(rule, graph)
    if rule == Rule.SURVEY:
        pending, n_pending = graph.pending, int(to_host(graph.n_pending)[0])
        graph = graph._replace(pending=xp.empty((0, 2), np.int32))
        if n_pending <= len(pending):  # Then no distance need be computed again.
            pairs = ListedPairs(
                backend, lambda: (pending[s] for s in spans(n_pending, _BATCH_PAIRS))
            )

    report("linking core rows", 2, 4)
    pairs.apply(Rule.LINK, graph)
    # Clusters are numbered in the order of their lowest core rows, so those serve as labels.
    graph = graph._replace(labels=move(lowest_core_rows(graph, order), xp))

    report("attaching borders", 3, 4)
    pairs.apply(Rule.ATTACH, graph)
    clustering = _numbered(to_host(graph.labels), to_host(graph.counts >= graph.needed), order)
    report("done", 4, 4)
    return clustering


def attach_borders(pairs: Neighbourhoods, labels: np.ndarray, backend: Backend) -> np.ndarray:
    """Given the labels of the core rows, and NOISE for the others."""
    order = np.arange(len(labels)) if pairs.order is None else to_host(pairs.order)
    is_core, xp = labels[order] != NOISE, backend.xp
    graph = new_graph(len(labels), None, 0, xp)._replace(
        counts=move(2 + is_core.astype(np.int64), xp),  # With fewer, a row would be known as noise.
        needed=3,
        labels=move(np.where(is_core, labels[order], NO_ROW).astype(np.int32), xp),
    )
    pairs.apply(Rule.ATTACH, graph)
    found = np.empty_like(labels)
    found[order] = to_host(graph.labels)
    return np.where(found == NO_ROW, NOISE, found)


def _numbered(lowest: np.ndarray, is_core: np.ndarray, order: np.ndarray) -> Clustering:
    n_rows = len(order)
    numbers = np.empty(n_rows + 1, np.intp)
    founders = np.sort(order[lowest == order])
    numbers[founders], numbers[n_rows] = np.arange(len(founders)), NOISE
    labels, core_by_row = np.empty(n_rows, np.intp), np.empty(n_rows, bool)

    def scatter(part: slice) -> None:
        rows = order[part].astype(np.intp)
        labels[rows] = numbers.take(np.minimum(lowest[part], n_rows, dtype=np.intp))
        core_by_row[rows] = is_core[part]

    run_tasks(scatter, spans(n_rows, _SLAB_ROWS))
    return Clustering(labels, np.flatnonzero(core_by_row))
