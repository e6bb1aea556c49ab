// One of DBSCAN's rules, other than COUNT, for listed pairs of neighbours.
//
//   in      pairs [n_pairs, 2]
//   in/out  the graph (graph.cuh), which also says why scheduling does not matter
//
// A thread owns a pair.
#include "graph.cuh"

__global__ void __launch_bounds__(BLOCK)
apply_to_pairs(const int* __restrict__ pairs, int64 n_pairs, int rule, GRAPH_PARAMETERS) {
    const int64 pair = thread_in_grid();
    if (pair < n_pairs) GRAPH.apply(rule, pairs[2 * pair], pairs[2 * pair + 1]);
}
