// The k nearest rows of a tree, for narrow queries.
//
//   in      the tree (probe.cuh), with rows [n_rows, n_features] in its order, and order [n_rows]
//   in      queries [n_queries, n_features]
//   in/out  found, totals [n_queries, k]: NO_ROW and the reach at first, then nearest first
//
// A thread owns a query and its results, so scheduling cannot change them.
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

    const auto is_hopeful = [&](int node) {
        // At a tie only a lower row can win, which spares a search through all of many duplicates.
        const Entry<T> best_case{probe.to_box(lows, highs, node), first_rows[node]};
        return best_case.row != NO_ROW && best_case.before(worst);
    };
    probe.walk(lows, highs, n_rows, n_slots, is_hopeful, [&](int place) {
        const Entry<T> entry{probe.to_row(rows, place), order[place]};
        if (!entry.before(worst)) return;
        heap.replace_top(entry);
        worst = heap.at(0);
    });
    heap.sort();
}
