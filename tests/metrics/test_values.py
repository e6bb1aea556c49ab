"""Every metric against SciPy, on friendly and on hostile data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import haversine_distances

from gpuclust.metrics import pairwise_distances, pairwise_distances_argmin_min
from tests.helpers import TOLERANCE

METRICS = [
    ("euclidean", {}),
    ("sqeuclidean", {}),
    ("manhattan", {}),
    ("chebyshev", {}),
    ("minkowski", {"p": 3}),
    ("minkowski", {"p": 1.7}),
    ("minkowski", {"p": 0.5}),
    ("cosine", {}),
    ("correlation", {}),
    ("seuclidean", {}),
    ("mahalanobis", {}),
    ("hamming", {}),
    ("jaccard", {}),
    ("haversine", {}),
]
SHAPES = [(1, 1, 3), (65, 16, 4), (257, 17, 9), (64, 49, 33), (5, 130, 65), (131, 68, 130)]


def problem(metric, options, random, dtype, n_x, n_y, n_features):
    """Two inputs, the metric's options, and the true distances."""
    n_features = 2 if metric == "haversine" else n_features
    x, y = (random.uniform(-1.5, 1.5, (n, n_features)).astype(dtype) for n in (n_x, n_y))
    if metric in ("hamming", "jaccard"):
        x, y = np.abs(x.round()).clip(0, 1), np.abs(y.round()).clip(0, 1)
    if metric == "seuclidean":
        options = {"V": random.uniform(0.1, 9, n_features)}
    if metric == "mahalanobis":
        options = {"VI": np.cov(random.normal(size=(n_features, 2 * n_features)))}
    if metric == "haversine":
        return x, y, options, haversine_distances(x.astype(float), y.astype(float))
    name = "cityblock" if metric == "manhattan" else metric
    return x, y, options, cdist(x.astype(float), y.astype(float), name, **options)


@pytest.mark.parametrize(("metric", "options"), METRICS)
def test_matrix_and_nearest(backend, dtype, random, metric, options):
    for shape in SHAPES:
        x, y, given_options, expected = problem(metric, options, random, dtype, *shape)
        found = pairwise_distances(x, y, metric, backend=backend, **given_options)
        assert found.dtype == dtype
        # SciPy's 1 - cos cancels near 0.
        close = {"rtol": TOLERANCE[dtype], "atol": np.finfo(dtype).eps * (metric[:2] == "co")}
        np.testing.assert_allclose(found, expected, **close)

        nearest, distances = pairwise_distances_argmin_min(
            x, y, metric=metric, metric_kwargs=given_options, backend=backend
        )
        np.testing.assert_array_equal(nearest, expected.argmin(axis=1))
        np.testing.assert_allclose(distances, expected.min(axis=1), **close)


@pytest.mark.parametrize("metric", ["seuclidean", "mahalanobis"])
def test_spread_is_estimated_from_x(backend, random, metric):
    x = random.normal(1e3, [1, 10, 0.1], size=(70, 3))
    spread = (
        {"V": x.var(0, ddof=1)} if metric == "seuclidean" else {"VI": np.linalg.inv(np.cov(x.T))}
    )
    found = pairwise_distances(x, metric=metric, backend=backend)
    np.testing.assert_allclose(found, cdist(x, x, metric, **spread), rtol=1e-9)


@pytest.mark.parametrize("n_features", [3, 64])
@pytest.mark.parametrize("apart", [False, True], ids=["far from the origin", "groups far apart"])
def test_far_data_keeps_its_digits(backend, dtype, random, n_features, apart):
    x = random.normal(size=(150, n_features))
    x[:: 1 + apart] += 1e9 if dtype == np.float64 else 1e5
    x = x.astype(dtype)
    found = pairwise_distances(x, x.copy(), backend=backend)
    np.testing.assert_allclose(found, cdist(x, x), rtol=TOLERANCE[dtype])


def test_one_dominant_column(backend, random):
    x = random.normal(size=(1000, 64)).astype(np.float32)
    x[:, 0] *= 1e4
    found = pairwise_distances(x, x.copy(), backend=backend)
    assert not found.diagonal().any()
    np.testing.assert_allclose(found, cdist(x, x), rtol=1e-4)
    for row in (0, 499, 999):
        alone = pairwise_distances(x[row : row + 1], x, backend=backend)
        np.testing.assert_array_equal(alone[0], found[row])


@pytest.mark.parametrize("metric", ["euclidean", "cityblock"])
def test_very_wide_float32_rows(backend, metric):
    x = np.zeros((17, 50_000), np.float32)
    x[1::2] = 0.1
    found = pairwise_distances(x, metric=metric, backend=backend)
    np.testing.assert_allclose(found, cdist(x, x, metric), rtol=1e-4)


@pytest.mark.parametrize(
    ("dtype", "unit"),
    [(np.float32, 1e30), (np.float32, 1e-30), (np.float64, 1e250), (np.float64, 1e-250)],
)
def test_squares_neither_overflow_nor_vanish(backend, dtype, unit):
    x = np.array([[0, 0], [3 * unit, 4 * unit]], dtype)
    assert pairwise_distances(x, backend=backend)[0, 1] == pytest.approx(5 * unit, 1e-6, 0)
    high_power = pairwise_distances(x, metric="minkowski", p=500, backend=backend)
    assert high_power[0, 1] == pytest.approx(4 * unit, 1e-6, 0)


@pytest.mark.parametrize("metric", ["cosine", "correlation"])
def test_a_row_without_direction_is_at_right_angles_to_all_others(backend, metric):
    x = np.array([[0.0, 0, 0], [1, 2, 3], [0, 0, 0], [2, 4, 6]])
    expected = [[0, 1, 1, 1], [1, 0, 1, 0], [1, 1, 0, 1], [1, 0, 1, 0]]
    np.testing.assert_allclose(pairwise_distances(x, metric=metric, backend=backend), expected)


def test_small_angles_do_not_cancel(backend):
    x = np.array([[1, 0], [1, 1e-4]], np.float32)
    found = pairwise_distances(x, metric="cosine", backend=backend)
    assert found[0, 1] == pytest.approx(0.5e-8, 1e-4, 0)


def test_haversine_across_the_date_line(backend):
    x = np.radians([[0, 179.999], [0, -179.999]])
    found = pairwise_distances(x, metric="haversine", backend=backend)
    assert found[0, 1] == pytest.approx(np.radians(0.002), 1e-9, 0)


@given(
    arrays(
        np.float32,
        st.tuples(st.integers(1, 20), st.sampled_from([1, 3, 40])),
        elements=st.floats(-(2.0**100), 2.0**100, width=32, allow_subnormal=False),
    ),
    st.sampled_from(["euclidean", "cityblock", "chebyshev"]),
)
def test_any_finite_values(backend, x, metric):
    found = pairwise_distances(x, x.copy(), metric, backend=backend)
    np.testing.assert_allclose(found, cdist(x, x, metric), rtol=1e-4)
