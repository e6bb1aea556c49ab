"""Core distances: the least radius around each row that holds k rows, itself among them."""

import numpy as np

from gpuclust._arrays import spans, to_host
from gpuclust._progress import Report, silent
from gpuclust.backends.protocol import Index
from gpuclust.backends.threads import run_tasks
from gpuclust.neighbours.tables import PointTable, Table

_SLAB_ENTRIES, _QUERY_RUN, _TASK_ENTRIES = 1 << 21, 256, 1 << 17
_INDEXED_FEATURES, _INDEXED_SHARE = 31, 0.01


def core_distances(table: Table, k: int) -> np.ndarray:
    """Rounded as the table's own distances are."""
    cores = np.zeros(table.n_rows)
    if k == 1:
        return cores
    if (
        isinstance(table, PointTable)
        and table.metric.follows_total
        and table.metric.formula.name != "minkowski"
        and table.rows.shape[1] <= _INDEXED_FEATURES
        and k <= _INDEXED_SHARE * table.n_rows
    ):
        index = table.backend.Index(table.rows, table.metric.formula)
        totals = core_totals(table, index, k, silent)
        cores[to_host(index.order)] = table.metric.distances_of(totals, table.rows.shape[1])
        return cores
    for part in spans(table.n_rows, _SLAB_ENTRIES // table.n_rows):
        cores[part] = _kth(table.host_tile(part), k)
    return cores


def core_totals(table: PointTable, index: Index, k: int, report: Report) -> np.ndarray:
    """By place."""
    totals = np.zeros(table.n_rows)
    height = max(_SLAB_ENTRIES // (k + table.rows.shape[1]) // _QUERY_RUN, 1) * _QUERY_RUN
    for part in spans(table.n_rows * (k > 1), height):
        totals[part] = to_host(index.k_nearest(table.rows[index.order[part]], k, np.inf)[1][:, -1])
        report("core distances", part.stop, table.n_rows)
    return totals


def _kth(tile: np.ndarray, k: int) -> np.ndarray:
    run_tasks(
        lambda part: tile[part].partition(k - 1), spans(len(tile), _TASK_ENTRIES // tile.shape[1])
    )
    return tile[:, k - 1]
