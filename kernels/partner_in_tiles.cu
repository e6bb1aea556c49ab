// The cheapest partner in another group, for each of some wide rows.
//
//   in      rows [n_rows, n_features] and their terms (partner.cuh), by place; order [n_rows]
//   in      list [n_listed]: the places that want a partner
//   in/out  costs [n_rows]: the reach at first; partners [n_rows]: NO_ROW at first, then a place
//
// A block owns S::ROWS listed rows and walks all rows a tile at a time, so no total leaves the
// registers. The join of a row's threads orders ties by row, so scheduling cannot change it.
#include "formulas.cuh"
#include "partner.cuh"
#include "tile.cuh"

template <typename T, template <typename> class F, typename S>
__global__ void __launch_bounds__(BLOCK, 1)
partner_in_tiles(const T* __restrict__ rows, int n_rows, int n_features,
                 const T* __restrict__ scales, T p, const int* __restrict__ order,
                 TERM_PARAMETERS(row), const int* __restrict__ list, int n_listed, double* costs,
                 int* __restrict__ partners) {
    __shared__ TileMemory<T, S> memory;
    const F<T> formula = formula_with<F<T>>(scales, p);
    const Side<T> own{rows, int64(blockIdx.x) * S::ROWS, n_listed, list};
    Partner best[S::M];
#pragma unroll
    for (int m = 0; m < S::M; ++m) best[m].cost = costs[own.row(S::row(m))];

    for (int64 first = 0; first < n_rows; first += S::COLUMNS) {
        typename F<T>::Total sums[S::M][S::N];
        fold_tile(formula, own, Side<T>{rows, first, n_rows}, n_features, memory, sums);
#pragma unroll
        for (int m = 0; m < S::M; ++m) {
            const Term term = TERMS(row).at(own.row(S::row(m)));
#pragma unroll
            for (int n = 0; n < S::N; ++n) {
                const int place = lesser(first + S::column(n), int64(n_rows - 1));
                const Term other = TERMS(row).at(place);
                if (other.group == term.group) continue;
                best[m].offer({term.cost(formula.rank(sums[m][n]), other), order[place], place});
            }
        }
    }

#pragma unroll
    for (int m = 0; m < S::M; ++m) {
        for (int step = S::ACROSS / 2; step > 0; step /= 2) {
            best[m].offer({__shfl_xor_sync(ALL_LANES, best[m].cost, step),
                           __shfl_xor_sync(ALL_LANES, best[m].row, step),
                           __shfl_xor_sync(ALL_LANES, best[m].place, step)});
        }
        if (S::across() == 0 && own.first + S::row(m) < n_listed) {
            costs[own.row(S::row(m))] = best[m].cost;
            partners[own.row(S::row(m))] = best[m].place;
        }
    }
}
