import numpy as np
import pandas as pd
import polars as pl
import pytest

from gpuclust.metrics import gower_distances, levenshtein_distances, matching_distances

COLUMNS = {
    "age": [20, 30, 60],
    "town": ["Bari", "Roma", "Bari"],
    "zip": [1, 2, 3],
    "same": [5.0, 5.0, 5.0],
}
BY_HAND = np.array([[0, 2.25, 2], [2.25, 0, 2.75], [2, 2.75, 0]]) / 4


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_gower_by_hand(backend, kind):
    table = kind(COLUMNS)
    np.testing.assert_allclose(
        gower_distances(table, categorical=["zip"], backend=backend), BY_HAND
    )
    np.testing.assert_allclose(gower_distances(table[1:2], table, categorical=[2]), BY_HAND[1:2])


def test_gower_on_lists_categories_dates_and_weights():
    rows = list(zip(*COLUMNS.values(), strict=True))
    np.testing.assert_allclose(gower_distances(rows, categorical=[2]), BY_HAND)
    np.testing.assert_allclose(
        gower_distances(pd.DataFrame(COLUMNS).astype({"zip": "category"})), BY_HAND
    )
    np.testing.assert_allclose(gower_distances(rows, weights=[3, 1, 0, 0])[0], [0, 1.75 / 4, 3 / 4])
    days = pd.DataFrame({"day": pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-05"])})
    np.testing.assert_allclose(gower_distances(days)[0], [0, 0.25, 1])
    for other in (days["day"].dt.date, days["day"].dt.tz_localize("Europe/Rome")):
        np.testing.assert_allclose(gower_distances(other.to_frame())[0], [0, 0.25, 1])
    assert matching_distances(days, days.astype("datetime64[ns]")).diagonal().tolist() == [0] * 3


def test_simple_matching(backend, random):
    x, y = random.choice(list("abc"), (20, 5)), random.choice(list("bcd"), (7, 5))
    expected = (x[:, None] != y).mean(axis=2)
    np.testing.assert_allclose(matching_distances(x, y, backend=backend), expected)


def test_levenshtein():
    words = ["kitten", "sitting", ""]
    assert levenshtein_distances(words).tolist() == [[0, 3, 6], [3, 0, 7], [6, 7, 0]]
    np.testing.assert_allclose(
        levenshtein_distances(["mitten"], words, normalize=True), [[1 / 6, 3 / 7, 1]]
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: gower_distances([[1, "a"], [2, None]]),
            "Column 1 of X has a missing value in row 1",
        ),
        (lambda: gower_distances([[1.0], [np.inf]]), "infinity"),
        (lambda: gower_distances([[1]], categorical=["town"]), "categorical names 'town'"),
        (lambda: gower_distances([[1]], weights=[0]), "nor all 0"),
        (lambda: matching_distances([[1]], [[1, 2]]), "must match"),
        (lambda: levenshtein_distances(["a", 1]), "has 1 in row 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_one_categorical_column_needs_no_list():
    table = pd.DataFrame({"zip": [10, 11, 90]})
    np.testing.assert_array_equal(gower_distances(table, categorical="zip"), 1 - np.eye(3))
