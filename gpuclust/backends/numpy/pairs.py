"""DBSCAN's rules on listed pairs of neighbours."""

import numpy as np

from gpuclust.backends.numpy.union_find import unite
from gpuclust.backends.protocol import Graph, Rule


def apply_to_pairs(rule: Rule, graph: Graph, pairs: np.ndarray) -> None:
    if rule == Rule.SURVEY:
        weights = graph.weights[pairs[:, ::-1]].ravel() if len(graph.weights) else 1
        np.add.at(graph.counts, pairs.ravel(), weights)
    core = graph.counts[pairs] >= graph.needed
    if rule == Rule.ATTACH:
        one_core = core[:, 0] != core[:, 1]
        pairs, core = pairs[one_core], core[one_core]
        np.minimum.at(graph.labels, pairs[~core], graph.labels[pairs[core]])
        return

    both_core = core[:, 0] & core[:, 1]
    unite(graph.parents, pairs[both_core, 0], pairs[both_core, 1])
    if rule == Rule.SURVEY:
        put_off, room = pairs[~both_core], graph.pending[graph.n_pending[0] :]
        room[: len(put_off)] = put_off[: len(room)]
        graph.n_pending[0] += len(put_off)
