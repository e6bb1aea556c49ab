// The k nearest rows of a tree, for narrow queries.
//
//   in      the tree (probe.cuh), with rows [n_rows, n_features] in its order, and order [n_rows]
//   in      queries [n_queries, n_features]
//   in/out  found, totals [n_queries, k]: NO_ROW and the reach at first, then nearest first
//
// A thread owns a query and its results, so scheduling cannot change them. It takes the nearer
// child first. In place of a stack, one bit a level says whether the other is still to do.
#include "heap.cuh"
#include "probe.cuh"

template <typename T>
__global__ void __launch_bounds__(BLOCK, 1)
nearest_in_tree(TREE_PARAMETERS, const int* __restrict__ order, const T* __restrict__ queries,
                int64 n_queries, int k, int* __restrict__ found, T* __restrict__ totals) {
    const int64 query = thread_in_grid();
    if (query >= n_queries) return;
    const Probe<T> probe(queries + query * n_features, n_features, kind, scales, p);
    Heap<T> heap(totals, found, query, k);
    Entry<T> worst = heap.at(0);

    for (int node = 1, waiting = 0;;) {
        // At a tie only a lower row can win, which spares a search through all of many duplicates.
        const Entry<T> best_case{probe.to_box(lows, highs, node), first_rows[node]};
        if (best_case.row != NO_ROW && best_case.before(worst)) {
            if (node < n_slots) {
                node *= 2;
                node += probe.to_box(lows, highs, node + 1) < probe.to_box(lows, highs, node);
                waiting = waiting << 1 | 1;
                continue;
            }
            const int first = (node - n_slots) * LEAF, end = first + lesser(LEAF, n_rows - first);
            for (int place = first; place < end; ++place) {
                const Entry<T> entry{probe.to_row(rows, place), order[place]};
                if (!entry.before(worst)) continue;
                heap.replace_top(entry);
                worst = heap.at(0);
            }
        }
        if (!waiting) break;
        const int rise = __ffs(waiting) - 1;
        node = (node >> rise) ^ 1;
        waiting = (waiting >> rise) ^ 1;
    }
    heap.sort();
}
