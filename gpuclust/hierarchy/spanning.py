"""Single linkage: the minimum spanning tree, under distances or HDBSCAN's mutual reachability.

With `min_samples`, a row's core distance is the least radius that holds so many rows.
Two rows are then as far as the largest of their core distances and their distance over `alpha`.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from gpuclust._arrays import move, spans, to_host
from gpuclust._progress import Report
from gpuclust.backends.protocol import NO_ROW, Backend, Index, Terms
from gpuclust.backends.totals import total_factor
from gpuclust.data.dissimilarity import undirected
from gpuclust.hierarchy.tree import Merges
from gpuclust.metrics.tables import PointTable, Table
from gpuclust.neighbours.sparse import SparseSearch

_SLAB_ENTRIES, _QUERY_RUN = 1 << 21, 256


class Spanning(NamedTuple):
    edges: Merges
    """Rising."""
    core_distances: np.ndarray


def spanning_tree(table: Table, report: Report, min_samples: int = 1, alpha: float = 1) -> Spanning:
    if isinstance(table, PointTable) and (
        table.metric.follows_total if alpha == 1 else table.metric.is_proportional
    ):
        return _through_index(table, report, min_samples, alpha)
    cores = np.zeros(table.n_rows)
    for part in spans(table.n_rows * (min_samples > 1), _SLAB_ENTRIES // table.n_rows):
        cores[part] = np.partition(table.host_tile(part), min_samples - 1)[:, min_samples - 1]
    return Spanning(_prim(table, cores, alpha, report).rising(), cores)


def sparse_spanning_tree(
    matrix: Any, backend: Backend, budget: int, min_samples: int, alpha: float
) -> Spanning:
    """What is not stored is infinitely far. The edges include some that close cycles."""
    n_rows, cores = matrix.shape[0], np.empty(matrix.shape[0])
    for nearest in SparseSearch(matrix, None).k_nearest(min_samples, np.inf, backend, budget):
        cores[nearest.queries] = np.where(nearest.rows == NO_ROW, np.inf, nearest.distances)[:, -1]
    rows, columns, distances = undirected(matrix)
    heights = np.maximum(distances / np.float64(alpha), np.maximum(cores[rows], cores[columns]))
    bridges = Merges(np.zeros(n_rows, np.int64), np.arange(n_rows), np.full(n_rows, np.inf))
    return Spanning(Merges.joined([Merges(rows, columns, heights), bridges]).rising(), cores)


def _through_index(table: PointTable, report: Report, min_samples: int, alpha: float) -> Spanning:
    metric, backend, width = table.metric, table.backend, table.rows.shape[1]
    index, cores = backend.Index(table.rows, metric.formula), np.zeros(table.n_rows)
    height = max(_SLAB_ENTRIES // (min_samples + width) // _QUERY_RUN, 1) * _QUERY_RUN
    for part in spans(table.n_rows * (min_samples > 1), height):
        totals = index.k_nearest(table.rows[index.order[part]], min_samples, np.inf)[1]
        cores[part] = to_host(totals[:, -1])
        report("core distances", part.stop, table.n_rows)

    edges = _boruvka(index, cores * total_factor(metric.formula, alpha), backend.xp, report)
    by_row = np.empty(table.n_rows)
    by_row[to_host(index.order)] = metric.distances_of(cores, width)
    return Spanning(
        edges._replace(heights=metric.distances_of(edges.heights, width) / alpha), by_row
    )


def _boruvka(index: Index, floors: np.ndarray, xp: Any, report: Report) -> Merges:
    """Each round joins every group to its nearest. Equal edges rank by their rows.

    All goes by place. A row's partner stays its cheapest until the two are in one group; from then
    on the cost is a lower bound, and the row searches only if it might beat the rest of its group.
    """
    order, n_rows = to_host(index.order).astype(np.int64), len(floors)
    groups, n_groups, placed_floors = np.arange(n_rows, dtype=np.int32), n_rows, move(floors, xp)
    partners, costs, found = groups.copy(), floors.copy(), []
    while n_groups > 1:
        is_known = groups.take(partners) != groups
        reach = _least_by_group(costs[is_known], groups[is_known], n_groups, np.inf).take(groups)
        is_wanted = ~is_known & (costs <= reach)
        terms = Terms(move(groups, xp), placed_floors, None)
        answers = index.cheapest_partners(terms, move(np.where(is_wanted, reach, -1), xp))
        new_partners, new_costs = map(to_host, answers)
        np.copyto(costs, new_costs, where=is_wanted)
        np.copyto(partners, new_partners, where=new_partners != NO_ROW)

        own = np.flatnonzero(is_known | (new_partners != NO_ROW))
        own = own[_is_least(costs[own], groups[own], n_groups)]
        ends = order[own], order[partners[own]]
        keys = np.minimum(*ends) * n_rows + np.maximum(*ends)
        chosen = _is_least(keys, groups[own], n_groups)
        own, keys = own[chosen], keys[chosen]

        targets = np.empty(n_groups, np.int32)
        targets[groups[own]] = groups[partners[own]]
        is_twin = (targets[targets] == np.arange(n_groups)) & (targets < np.arange(n_groups))
        once = ~is_twin[groups[own]]
        found.append((keys[once], costs[own[once]]))
        links = csr_array((np.ones(n_groups), targets, np.arange(n_groups + 1)), (n_groups,) * 2)
        n_groups, renumbered = connected_components(links, directed=True, connection="weak")
        groups = renumbered.take(groups)
        report("spanning tree", n_rows - n_groups, n_rows - 1)
    keys, totals = map(np.concatenate, zip(*found, strict=True))
    return Merges(*np.divmod(keys, n_rows), totals).at(_rising_order(totals, keys))


def _least_by_group(values: np.ndarray, groups: np.ndarray, n_groups: int, most: Any) -> np.ndarray:
    least = np.full(n_groups, most, values.dtype)
    np.minimum.at(least, groups, values)
    return least


def _is_least(values: np.ndarray, groups: np.ndarray, n_groups: int) -> np.ndarray:
    return values == _least_by_group(values, groups, n_groups, values.max()).take(groups)


def _rising_order(totals: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """`lexsort`, in two of the unstable sorts that NumPy vectorises."""
    by_key = np.argsort(keys)
    ranks = np.unique(totals[by_key], return_inverse=True)[1]
    return by_key[np.sort(ranks * len(keys) + np.arange(len(keys))) % len(keys)]


def _prim(table: Table, cores: np.ndarray, alpha: float, report: Report) -> Merges:
    """One row of distances at a time."""
    floors, nearest = cores.copy(), np.full(table.n_rows, np.inf)
    sources, row, edges = np.zeros(table.n_rows, np.int64), 0, []
    for count in range(1, table.n_rows):
        floors[row] = nearest[row] = np.inf
        distances = table.host_tile(slice(row, row + 1))[0] / np.float64(alpha)
        distances = np.maximum(np.maximum(distances, floors), cores[row])
        sources[distances < nearest] = row
        row = int(np.minimum(nearest, distances, out=nearest).argmin())
        edges.append((sources[row], row, nearest[row]))
        report("spanning tree", count, table.n_rows - 1)
    return Merges.listed(edges)
