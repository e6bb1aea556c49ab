"""Single linkage: the minimum spanning tree, under distances or HDBSCAN's mutual reachability.

With `min_samples`, a row's core distance is the least radius that holds so many rows.
Two rows are then as far as the largest of their core distances and their distance over `alpha`.
"""

from typing import Any, NamedTuple

import numpy as np

from gpuclust._arrays import to_host
from gpuclust._progress import Report
from gpuclust.backends.protocol import NO_ROW, Backend
from gpuclust.backends.totals import total_factor
from gpuclust.data.dissimilarity import undirected
from gpuclust.hierarchy.boruvka import boruvka
from gpuclust.hierarchy.tree import Merges
from gpuclust.neighbours.cores import core_distances, core_totals
from gpuclust.neighbours.sparse import SparseSearch
from gpuclust.neighbours.tables import PointTable, Table


class Spanning(NamedTuple):
    edges: Merges
    """Rising."""
    core_distances: np.ndarray


def spanning_tree(table: Table, report: Report, min_samples: int = 1, alpha: float = 1) -> Spanning:
    if isinstance(table, PointTable) and (
        table.metric.follows_total if alpha == 1 else table.metric.is_proportional
    ):
        return _through_index(table, report, min_samples, alpha)
    cores = core_distances(table, min_samples)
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
    index = backend.Index(table.rows, metric.formula)
    cores = core_totals(table, index, min_samples, report)
    factor = total_factor(metric.formula, alpha)
    edges = boruvka(index, cores * factor, backend, report)
    by_row = np.zeros(table.n_rows)
    if min_samples > 1:
        by_row[to_host(index.order)] = metric.distances_of(cores, width)
    heights = metric.distances_of(edges.heights / factor, width)
    return Spanning(edges._replace(heights=heights), by_row)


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
