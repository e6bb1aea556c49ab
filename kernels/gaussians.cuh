// The E-step for a batch of narrow rows in shared memory, a thread a row.
//
//   means [k, n_features], log_scales [k], as `Components` in protocol.py
//   factors: diagonals [k, n_features], or triangles [k, panels, n_features, PANEL], where a panel
//     is PANEL rows of the triangle, transposed and padded with zeros
//
// All threads of a warp read the same component at once, so each of its values is one load.
#pragma once

#include "common.cuh"

constexpr int MOST_FEATURES = 32, PANEL = 8;

template <typename T>
struct Batch {
    // 32 KB in either type.
    static constexpr int ROWS = 1024 / sizeof(T);
    // Transposed. The spare column spreads one row's features over the banks.
    T at[MOST_FEATURES][ROWS + 1];

    // The whole block must call it, between two barriers. Places past `count` get zeros.
    DEVICE void load(const T* rows, int count, int n_features) {
        for (int i = threadIdx.x; i < ROWS * n_features; i += BLOCK) {
            at[i % n_features][i / n_features] = i < count * n_features ? rows[i] : T(0);
        }
    }
};

#define GAUSSIAN_PARAMETERS                                          \
    const T *__restrict__ means, const T *__restrict__ factors,      \
        const T *__restrict__ log_scales, int k, int n_features, int full
#define GAUSSIANS Gaussians<T>{means, factors, log_scales, k, n_features, full != 0}

template <typename T>
struct Gaussians {
    const T *means, *factors, *log_scales;
    int k, n_features;
    bool full;

    // The weighted log density of one component at this thread's row.
    DEVICE T log_at(const Batch<T>& batch, int64 component) const {
        const T* mean = means + component * n_features;
        const T squares =
            full ? triangular(batch, mean, component) : diagonal(batch, mean, component);
        return multiply_add(squares, T(-0.5), log_scales[component]);
    }

private:
    DEVICE T diagonal(const Batch<T>& batch, const T* mean, int64 component) const {
        T squares = 0;
        for (int f = 0; f < n_features; ++f) {
            const T scale = factors[component * n_features + f];
            const T whitened = (batch.at[f][threadIdx.x] - mean[f]) * scale;
            squares = multiply_add(whitened, whitened, squares);
        }
        return squares;
    }

    DEVICE T triangular(const Batch<T>& batch, const T* mean, int64 component) const {
        const int n_panels = (n_features + PANEL - 1) / PANEL;
        auto panel = reinterpret_cast<const Pack<T, PANEL>*>(factors);
        panel += component * n_panels * n_features;
        T squares = 0;
        for (int end = PANEL; end < n_features + PANEL; end += PANEL, panel += n_features) {
            T whitened[PANEL] = {};
            for (int f = 0; f < lesser(end, n_features); ++f) {
                const T gap = batch.at[f][threadIdx.x] - mean[f];
                const Pack<T, PANEL> column = panel[f];
#pragma unroll
                for (int i = 0; i < PANEL; ++i) {
                    whitened[i] = multiply_add(gap, column.at[i], whitened[i]);
                }
            }
#pragma unroll
            for (int i = 0; i < PANEL; ++i) {
                squares = multiply_add(whitened[i], whitened[i], squares);
            }
        }
        return squares;
    }
};

// A sum of exponentials, in units of the largest so far, so that none overflows.
template <typename T>
struct LogSum {
    T peak = -infinity<T>(), sum = 0;

    DEVICE void add(T log_term) {
        if (log_term == -infinity<T>()) return;  // A component of weight 0.
        const T ratio = exponential(-magnitude(log_term - peak));
        sum = log_term > peak ? multiply_add(sum, ratio, T(1)) : sum + ratio;
        peak = greater(peak, log_term);
    }
    DEVICE T share(T log_term) const { return exponential(lesser(log_term - peak, T(0))) / sum; }
    DEVICE T value() const { return peak + logarithm(sum); }
};
