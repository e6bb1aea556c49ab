"""The same answers as scikit-learn, and as cuML where it imports."""

from types import SimpleNamespace

import numpy as np
import pytest
import sklearn.cluster
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits, load_wine

from gpuclust import DBSCAN, KMeans
from gpuclust.metrics import pairwise_distances
from tests.density.definition import violations
from tests.helpers import blobs

DATA = {
    "wine": lambda: load_wine().data,
    # Whole numbers tie, and libraries that centre the data break ties by rounding.
    "digits": lambda: load_digits().data[:800] + blobs(800, 64, 1, spread=0.01),
    "blobs": lambda: blobs(3000, 3, 20),
}


@pytest.fixture(params=["sklearn", "cuml"])
def reference(request):
    return SimpleNamespace(
        cluster=pytest.importorskip(f"{request.param}.cluster"),
        metrics=pytest.importorskip(f"{request.param}.metrics"),
    )


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("name", DATA)
def test_kmeans_from_one_start(reference, backend, random, name, weighted):
    rows = DATA[name]()
    weights = random.uniform(0.5, 2, len(rows)) if weighted else None
    # cuML refuses tol=0, and does not scale it.
    options = {"n_clusters": 6, "init": rows[::20][:6].copy(), "n_init": 1, "tol": 1e-12}
    ours = KMeans(backend=backend, **options).fit(rows, sample_weight=weights)
    theirs = reference.cluster.KMeans(**options).fit(rows, sample_weight=weights)
    np.testing.assert_array_equal(ours.labels_, theirs.labels_)
    np.testing.assert_allclose(ours.cluster_centers_, theirs.cluster_centers_, rtol=1e-9, atol=1e-9)
    np.testing.assert_array_equal(ours.predict(rows + 0.5), theirs.predict(rows + 0.5))
    assert ours.score(rows) == pytest.approx(float(theirs.score(rows)), 1e-9)


@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean", "manhattan", "cosine", "chebyshev"])
def test_distances(reference, backend, metric):
    rows = DATA["digits"]()
    expected = reference.metrics.pairwise_distances(rows[:70], rows[70:200], metric=metric)
    found = pairwise_distances(rows[:70], rows[70:200], metric, backend=backend)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize(("name", "eps"), [("wine", 30), ("digits", 20), ("blobs", 0.75)])
def test_dbscan(reference, backend, name, eps):
    """cuML rounds eps to float32, and may give a border row to any cluster that it touches."""
    rows = DATA[name]()
    ours = DBSCAN(eps, min_samples=6, backend=backend).fit(rows)
    theirs = reference.cluster.DBSCAN(eps=eps, min_samples=6).fit(rows)
    cores = np.sort(theirs.core_sample_indices_)
    np.testing.assert_array_equal(ours.core_sample_indices_, cores)
    np.testing.assert_array_equal(ours.labels_ == -1, theirs.labels_ == -1)
    distances = cdist(rows, rows)
    assert violations(distances, eps, 6, theirs.labels_, cores, numbered=False) == []
    assert violations(distances, eps, 6, ours.labels_, cores) == []
    assert ours.labels_.max() > 0


@pytest.mark.parametrize("tol", [0, 1e-4, 1e-2])
@pytest.mark.parametrize("name", DATA)
def test_a_seed_gives_scikit_learns_fit_and_stops_where_it_does(backend, name, tol):
    rows = DATA[name]()
    ours = KMeans(7, tol=tol, random_state=3, backend=backend).fit(rows)
    theirs = sklearn.cluster.KMeans(7, tol=tol, random_state=3).fit(rows)
    np.testing.assert_array_equal(ours.labels_, theirs.labels_)
    assert ours.n_iter_ == theirs.n_iter_
    assert ours.inertia_ == pytest.approx(theirs.inertia_, 1e-9)


@pytest.mark.parametrize("n_empty", [1, 3])
def test_empty_clusters_take_the_rows_that_scikit_learn_gives_them(backend, random, n_empty):
    rows, weights = blobs(300, 2, 3), random.uniform(0.5, 2, 300)
    start = np.vstack([rows[:3], 1e3 + rows[:n_empty]])
    options = {"n_clusters": len(start), "init": start, "max_iter": 1}
    ours = KMeans(backend=backend, **options).fit(rows, sample_weight=weights)
    theirs = sklearn.cluster.KMeans(**options).fit(rows, sample_weight=weights)
    # Which of several empty clusters gets which row is arbitrary there.
    centres = (sorted(model.cluster_centers_.tolist()) for model in (ours, theirs))
    np.testing.assert_allclose(*centres, rtol=1e-9)
