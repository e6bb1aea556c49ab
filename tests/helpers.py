"""Data for tests, and answers by brute force in float64."""

import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

ROOT = Path(__file__).parents[1]
TOLERANCE = {np.float32: 1e-4, np.float64: 1e-9}
"""The relative error that a distance may have."""


def blobs(n_rows, n_features, n_groups, dtype=np.float64, spread=1.0, seed=0):
    """Row i belongs to group i % n_groups."""
    random = np.random.default_rng(seed)
    middles = random.normal(scale=5, size=(n_groups, n_features))
    noise = random.normal(scale=spread, size=(n_rows, n_features))
    return (middles[np.arange(n_rows) % n_groups] + noise).astype(dtype)


def assert_nearest(rows, centres, labels):
    """Each label is that of the nearest centre, or of one that the type cannot tell from it."""
    squares = cdist(rows, centres, "sqeuclidean")
    assert labels.min() >= 0
    rounding = 32 * np.finfo(rows.dtype).eps
    own = squares[np.arange(len(rows)), labels]
    np.testing.assert_allclose(own, squares.min(axis=1), rtol=rounding)


def plain_lloyd(rows, centres, n_iter, weights=None):
    """The centres after so many iterations. No cluster may become empty."""
    rows, centres = rows.astype(np.float64), centres.astype(np.float64)
    weights = np.ones(len(rows)) if weights is None else weights
    for _ in range(n_iter):
        labels = cdist(rows, centres).argmin(axis=1)
        groups = [labels == cluster for cluster in range(len(centres))]
        centres = np.array([np.average(rows[own], axis=0, weights=weights[own]) for own in groups])
    return centres


def run_python(source, *arguments, **options):
    """What a new interpreter prints. It must succeed, and say nothing on standard error."""
    command = [sys.executable, "-W", "error", "-c", textwrap.dedent(source), *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=600, **options)
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    return done.stdout.strip()
