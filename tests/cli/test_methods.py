import numpy as np
import pytest

from tests.helpers import same_partition, separated_groups


@pytest.mark.parametrize(
    "arguments",
    [
        "agglomerative -k 3",
        "agglomerative --linkage average --metric manhattan --threshold 10",
        "bisecting -k 3 --n-init 3",
        "hybrid -k 3 --prototypes 20 --reassign",
        "hdbscan --min-cluster-size 10",
        "kmedoids -k 3 --method clara",
        "kmedians -k 3 --n-init 3",
    ],
)
def test_each_method_writes_the_groups(command, arguments):
    rows, groups = separated_groups([30] * 3)
    np.save("rows.npy", rows)
    done = command("fit", *arguments.split(), "rows.npy", "-o", "out.csv")
    assert (done.status, "30, 30, 30" in done.out) == (0, True)
    assert same_partition(np.loadtxt("out.csv", delimiter=",", skiprows=1)[:, 2], groups)
