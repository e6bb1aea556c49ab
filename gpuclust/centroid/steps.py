"""What Lloyd's algorithm and the initialisations ask of one block. Results are on the host."""

from typing import NamedTuple

import numpy as np

from gpuclust._arrays import Array, to_host
from gpuclust.backends.protocol import Assignment
from gpuclust.data.blocks import Block


class ClusterSums:
    """The statistics of one assignment. Those of two blocks add up."""

    def __init__(self, table: np.ndarray, changed: int = 0) -> None:
        self.table = table
        self.offsets = table[:, :-1]
        """For each cluster, the weighted sum of its rows minus its centre."""
        self.weights = table[:, -1]
        self.changed = changed
        """How many rows got a new label."""

    def __add__(self, other: "ClusterSums") -> "ClusterSums":
        return ClusterSums(self.table + other.table, self.changed + other.changed)

    def means(self, centres: np.ndarray) -> np.ndarray:
        """In float64. An empty cluster stays at its centre."""
        means = self.offsets / np.where(self.weights > 0, self.weights, np.inf)[:, None]
        means += centres
        return means


class FarRows(NamedTuple):
    distances: np.ndarray
    indices: np.ndarray
    labels: np.ndarray
    weights: np.ndarray


def assign_and_sum(block: Block, centres: np.ndarray) -> ClusterSums:
    rows, placed = block.rows(), block.put(centres)
    changed = _assignment(block).update(rows, placed)
    table = block.backend.cluster_sums(rows, block.weights, placed, _assignment(block).labels)
    # Both in one transfer: a GPU is waited for once an iteration.
    packed = to_host(block.backend.xp.concatenate([table.reshape(-1), changed]))
    return ClusterSums(packed[:-1].reshape(table.shape), int(packed[-1]))


def assign_and_cost(block: Block, centres: np.ndarray) -> float:
    """The weighted sum of squared distances to the nearest centres."""
    rows, placed = block.rows(), block.put(centres)
    _assignment(block).update(rows, placed)
    distances = block.backend.label_distances(rows, placed, _assignment(block).labels)
    return float(weighted(block, distances).sum(dtype=np.float64))


def nearest_cost(block: Block, centres: np.ndarray) -> float:
    """`assign_and_cost` for a single pass: it leaves nothing with the block."""
    cost = assign_and_cost(block, centres)
    del block.state["assignment"]
    return cost


def nearest_labels(block: Block, centres: np.ndarray) -> Array:
    """Labels from a single pass, still on the backend."""
    _assignment(block).update(block.rows(), block.put(centres))
    return block.state.pop("assignment").labels


def release_labels(block: Block) -> np.ndarray:
    """The labels of the last assignment, which is then forgotten."""
    return to_host(block.state.pop("assignment").labels)


def farthest_rows(block: Block, centres: np.ndarray, count: int) -> FarRows:
    """Up to `count` rows that have weight and are not on their centre, the farthest first."""
    labels = _assignment(block).labels
    distances = to_host(block.backend.label_distances(block.rows(), block.put(centres), labels))
    weights = np.ones(1) if block.weights is None else to_host(block.weights)
    weights = np.broadcast_to(weights, block.n_rows)
    distances[weights == 0] = 0
    rank = max(block.n_rows - count, 0)
    found = np.flatnonzero((distances >= np.partition(distances, rank)[rank]) & (distances > 0))
    found = found[np.argsort(-distances[found], kind="stable")[:count]]
    return FarRows(
        distances[found], block.span.start + found, to_host(labels)[found], weights[found]
    )


def sum_by_given_labels(block: Block, centres: np.ndarray, labels: np.ndarray) -> ClusterSums:
    """`labels` covers all blocks."""
    arguments = block.weights, block.put(centres), block.put(labels[block.span])
    return ClusterSums(to_host(block.backend.cluster_sums(block.rows(), *arguments)))


def sum_around(block: Block, point: np.ndarray) -> ClusterSums:
    """The sums of one cluster that holds every row once."""
    labels = block.backend.xp.zeros(block.n_rows, np.int32)
    table = block.backend.cluster_sums(block.rows(), None, block.put(point), labels)
    return ClusterSums(to_host(table))


def squares_around(block: Block, point: np.ndarray) -> float:
    labels = block.backend.xp.zeros(block.n_rows, np.int32)
    distances = block.backend.label_distances(block.rows(), block.put(point), labels)
    return float(distances.sum(dtype=np.float64))


def weighted(block: Block, values: Array, part: slice = slice(None)) -> Array:
    return values[part] if block.weights is None else values[part] * block.weights[part]


def _assignment(block: Block) -> Assignment:
    if "assignment" not in block.state:
        block.state["assignment"] = block.backend.Assignment(block.n_rows, block.spare_bytes)
    return block.state["assignment"]
