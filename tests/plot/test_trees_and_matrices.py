import numpy as np
import pytest
from scipy.cluster import hierarchy
from scipy.spatial.distance import cdist, pdist

from gpuclust import plot
from tests.helpers import separated_groups

ROWS, GROUPS = separated_groups([40] * 3)


def test_a_small_dendrogram_has_scipys_order_and_plain_names(ax):
    matrix, names = hierarchy.linkage([[0], [10], [1], [14]]), ["$a_$", "b", "c", "d"]
    plot.dendrogram(matrix, n_clusters=2, names=names, ax=ax)
    expected = [names[leaf].replace("$", "\\$") for leaf in hierarchy.leaves_list(matrix)]
    assert [text.get_text() for text in ax.get_xticklabels()] == expected
    assert ax.lines[-1].get_ydata()[0] == (4 + 9) / 2
    assert len({tuple(line.get_color()) for line in ax.lines[:-1]}) == 3


def test_a_large_dendrogram_shows_its_top(ax):
    plot.dendrogram(hierarchy.linkage(ROWS), distance_threshold=5, max_leaves=3, ax=ax)
    assert [text.get_text() for text in ax.get_xticklabels()] == ["(40)"] * 3
    assert ax.get_legend().get_texts()[0].get_text() == "cut: 3 clusters"


def test_the_heat_map_is_ordered_by_cluster(ax):
    plot.dissimilarities(pdist(ROWS), GROUPS, ax=ax)
    ordered = ROWS[np.argsort(GROUPS, kind="stable")]
    np.testing.assert_allclose(ax.images[0].get_array(), cdist(ordered, ordered))


@pytest.mark.parametrize("n_rows", [10, 400])
def test_scaling_recovers_points_of_a_plane(ax, random, n_rows):
    rows = random.normal(size=(n_rows, 2)) * [3, 1]
    plot.scaling(cdist(rows, rows), names=range(n_rows), ax=ax)
    np.testing.assert_allclose(pdist(ax.collections[0].get_offsets()), pdist(rows), atol=1e-6)
    assert len(ax.texts) == n_rows % 400
