"""DBSCAN's rules on listed pairs of neighbours."""

from typing import Any

import numpy as np

from gpuclust._arrays import Array
from gpuclust.backends.cuda.launching import blocks_for, launch
from gpuclust.backends.protocol import Graph, Rule


def apply_to_pairs(rule: Rule, graph: Graph, pairs: Array) -> None:
    if len(pairs):
        arguments = pairs, np.int64(len(pairs)), np.int32(rule), *graph_arguments(graph)
        launch("apply_to_pairs", (), blocks_for(len(pairs)), *arguments)


def graph_arguments(graph: Graph) -> tuple[Any, ...]:
    """GRAPH_PARAMETERS of graph.cuh."""
    return (
        graph.weights if len(graph.weights) else None,
        graph.counts,
        np.int64(graph.needed),
        graph.parents,
        graph.labels,
        graph.pending,
        np.int64(len(graph.pending)),
        graph.n_pending,
    )
