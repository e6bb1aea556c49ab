import numpy as np
import pytest
from sklearn import metrics as peer
from sklearn.datasets import load_wine

from gpuclust import config_context, metrics
from tests.helpers import TEN_RECORDS, blobs

SCORES = ["calinski_harabasz_score", "davies_bouldin_score"]


def test_the_ten_records(backend):
    found = metrics.sum_of_squares(TEN_RECORDS, list("bbbaaaaccc"), backend=backend)
    assert found.sse_by_cluster == pytest.approx({"a": 2.8775, "b": 1.786667, "c": 3.253333})
    assert (found.sse, found.ssb, found.tss) == pytest.approx((7.9175, 124.4395, 132.357))
    assert found.explained == pytest.approx(124.4395 / 132.357)


@pytest.mark.parametrize("name", SCORES)
def test_wine_with_and_without_noise(backend, name):
    rows, labels = load_wine(return_X_y=True)
    labels[::9] = -1
    ours, theirs, kept = getattr(metrics, name), getattr(peer, name), labels >= 0
    assert ours(rows, labels, backend=backend) == pytest.approx(theirs(rows, labels), 1e-9)
    with config_context(memory_limit=20_000):
        found = ours(rows, labels, ignore_noise=True, backend=backend)
    assert found == pytest.approx(theirs(rows[kept], labels[kept]), 1e-9)


@pytest.mark.parametrize("name", SCORES)
@pytest.mark.parametrize(
    ("kind", "shift", "scale"), [("f4", 1e5, 1), ("f8", 1e9, 1), ("f8", 0, 1e200)]
)
def test_wherever_the_data_sit(backend, name, kind, shift, scale):
    rows, labels = (blobs(200, 3, 4) * 16).round(), np.arange(200) % 4
    found = getattr(metrics, name)(((rows + shift) * scale).astype(kind), labels, backend=backend)
    assert found == pytest.approx(getattr(peer, name)(rows, labels), 1e-9)


@pytest.mark.parametrize("name", SCORES)
@pytest.mark.parametrize("rows", [[1, 1, 1, 1], [1, 1, 2, 2], [-1, 1, -2, 2]])
def test_degenerate_clusters_score_as_in_scikit_learn(name, rows):
    arguments = np.array(rows, float)[:, None], [0, 0, 1, 1]
    assert getattr(metrics, name)(*arguments) == getattr(peer, name)(*arguments)


def test_means_that_only_rounding_parts_are_not_compared():
    assert metrics.davies_bouldin_score([[0], [0], [1], [1], [0], [0]], [0, 0, 0, 1, 1, 1]) == 0


def test_one_cluster_has_sums_but_no_scores():
    found = metrics.sum_of_squares([[1], [3]], [7, 7])
    assert (found.sse, found.ssb, found.explained) == (2, 0, 0)
    with pytest.raises(ValueError, match="Number of labels is 1"):
        metrics.davies_bouldin_score([[1], [3]], [7, 7])
    with pytest.raises(ValueError, match="Every row is noise"):
        metrics.sum_of_squares([[1], [3]], [-1, -1], ignore_noise=True)
