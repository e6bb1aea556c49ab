import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import chisquare
from sklearn.cluster import kmeans_plusplus

from gpuclust import KMeans
from gpuclust._progress import silent
from gpuclust.backends.selection import load_backend
from gpuclust.centroid.coverage import Coverage
from gpuclust.centroid.initialisation import INITIALISATIONS
from gpuclust.data.blocks import ArrayBlocks
from gpuclust.data.preparation import Preparation
from tests.helpers import blobs


def blocks_of(rows, backend, weights=None):
    prepare = Preparation(rows.dtype)
    return ArrayBlocks(rows, prepare, load_backend(backend), 1 << 30, weights, max_block_rows=1024)


def start(name, rows, k, backend, weights=None, seed=0):
    blocks = blocks_of(rows, backend, weights)
    return INITIALISATIONS[name](blocks, k, np.random.RandomState(seed), silent)


@pytest.mark.parametrize("n_features", [2, 30])
def test_kmeans_plus_plus_picks_scikit_learns_rows(backend, random, n_features):
    rows, weights = blobs(2500, n_features, 9), random.random(2500)
    expected, _ = kmeans_plusplus(rows, 20, sample_weight=weights, random_state=0)
    np.testing.assert_array_equal(start("k-means++", rows, 20, backend, weights), expected)


def test_farthest_first(backend):
    rows = blobs(1500, 4, 3)
    centres = start("farthest-first", rows, 8, backend)
    for count in range(1, 8):
        farthest = cdist(rows, centres[:count]).min(axis=1).argmax()
        np.testing.assert_array_equal(centres[count], rows[farthest])


def test_kmeans_parallel_finds_each_group(backend):
    rows = blobs(3000, 8, 15, spread=0.05)
    centres = start("k-means||", rows, 15, backend)
    assert cdist(rows[:15], centres).min(axis=1).max() < 0.5


def test_random_rows_differ(backend):
    rows = np.arange(50.0)[:, None]
    assert sorted(start("random", rows, 50, backend)[:, 0]) == list(range(50))


def test_random_partition_averages_equal_groups(backend):
    rows = np.eye(12)
    centres = start("random-partition", rows, 4, backend)
    np.testing.assert_allclose(centres.sum(axis=0), 1 / 3)
    assert (centres > 0.3).sum(axis=1).tolist() == [3, 3, 3, 3]


@pytest.mark.parametrize("name", ["k-means++", "k-means||", "random", "farthest-first"])
def test_a_row_without_weight_is_never_a_centre(backend, name):
    rows, weights = blobs(1200, 2, 3), np.ones(1200)
    rows[::2], weights[::2] = 1e6, 0
    assert start(name, rows, 5, backend, weights).max() < 100


def test_rows_are_drawn_in_proportion_to_their_cost(backend, random):
    rows, weights = np.zeros((3000, 1)), np.ones(3000)
    far = [0, 1023, 1024, 2999]
    rows[far, 0], weights[far] = [1, 2, 3, 1], [1, 1, 0.5, 0.5]
    with Coverage(blocks_of(rows, backend, weights)) as coverage:
        coverage.add_all(np.zeros((1, 1)))
        drawn, counts = np.unique(coverage.draw(random.random(10_000)), return_counts=True)
    assert drawn.tolist() == far
    assert chisquare(counts, [1000, 4000, 4500, 500]).pvalue > 0.01


def test_a_callable_is_asked_for_each_start():
    rows, calls = blobs(30, 2, 3, spread=0.1), []

    def first_rows(X, n_clusters, random_state):
        calls.append(random_state.rand())
        return X[:n_clusters]

    model = KMeans(3, init=first_rows).fit(rows)
    assert len(set(calls)) == 10
    np.testing.assert_array_equal(model.labels_, np.arange(30) % 3)


def test_an_array_is_one_start():
    rows = blobs(30, 2, 3)
    with pytest.warns(RuntimeWarning, match="only one init"):
        KMeans(3, init=rows[:3], n_init=5).fit(rows)
