// Each narrow row's cheapest partner in another group.
//
//   in      the tree (probe.cuh), with rows [n_rows, n_features] in its order, and order [n_rows]
//   in      the terms of the rows, by place, and of the nodes (partner.cuh)
//   in/out  costs [n_rows]: the reach at first, negative for a row that wants no partner
//   out     partners [n_rows]: a place, or NO_ROW
//
// A thread owns a row and its results, so scheduling cannot change them.
#include "partner.cuh"
#include "probe.cuh"

template <typename T>
__global__ void __launch_bounds__(BLOCK, 1)
partner_in_tree(TREE_PARAMETERS, const int* __restrict__ order, TERM_PARAMETERS(row),
                TERM_PARAMETERS(node), double* __restrict__ costs, int* __restrict__ partners) {
    const int64 own = thread_in_grid();
    if (own >= n_rows) return;
    const Probe<T> probe(rows + own * n_features, n_features, kind, scales, p);
    const Term term = TERMS(row).at(own);
    Partner best{costs[own]};

    const auto is_hopeful = [&](int node) {
        const Term other = TERMS(node).at(node);
        if (first_rows[node] == NO_ROW || other.group == term.group) return false;
        return best.loses_to(term.cost(probe.to_box(lows, highs, node), other), first_rows[node]);
    };
    probe.walk(lows, highs, n_rows, n_slots, is_hopeful, [&](int place) {
        const Term other = TERMS(row).at(place);
        if (other.group == term.group) return;
        best.offer({term.cost(probe.to_row(rows, place), other), order[place], place});
    });
    costs[own] = best.cost;
    partners[own] = best.place;
}
