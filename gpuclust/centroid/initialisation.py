"""Ways to choose initial centres. Random numbers are drawn on the host, whatever the backend."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import RandomState

from gpuclust._progress import Report
from gpuclust.backends.protocol import MAX_CANDIDATES
from gpuclust.centroid import steps
from gpuclust.centroid.coverage import Coverage
from gpuclust.centroid.lloyd import lloyd
from gpuclust.data.blocks import RowBlocks, add_up

Initialisation = Callable[[RowBlocks, int, RandomState, Report], np.ndarray]

_PARALLEL_ROUNDS = 5
_PARALLEL_OVERSAMPLING = 2
_PARALLEL_POLISH_ITERATIONS = 10


def greedy_kmeans_plus_plus(
    blocks: RowBlocks, k: int, random: RandomState, report: Report
) -> np.ndarray:
    """Each centre is the best of a few rows drawn by squared distance.

    It uses its random numbers as scikit-learn does, so that one seed picks the same rows in both.
    """
    n_trials = min(2 + int(math.log(k)), MAX_CANDIDATES)
    return _one_by_one(
        blocks, k, random, report, lambda coverage: coverage.draw(random.random_sample(n_trials))
    )


def farthest_first(blocks: RowBlocks, k: int, random: RandomState, report: Report) -> np.ndarray:
    """A random row, then each time the row farthest from all chosen so far."""
    return _one_by_one(blocks, k, random, report, lambda coverage: np.array([coverage.farthest()]))


def kmeans_parallel(blocks: RowBlocks, k: int, random: RandomState, report: Report) -> np.ndarray:
    """k-means||: draw several k rows in a few passes, weigh them by their reach, cluster those."""
    with Coverage(blocks) as coverage:
        drawn = [blocks.take(coverage.draw(random.random_sample(1)))]
        while len(drawn) <= _PARALLEL_ROUNDS or sum(map(len, drawn)) < k:
            coverage.add_all(drawn[-1])
            if coverage.is_complete:
                break
            fractions = random.random_sample(_PARALLEL_OVERSAMPLING * k)
            drawn.append(np.unique(blocks.take(coverage.draw(fractions)), axis=0))
            report("seeding", min(len(drawn) - 1, _PARALLEL_ROUNDS), _PARALLEL_ROUNDS)

    candidates = np.concatenate(drawn)
    reach = add_up(blocks.map(steps.assign_and_sum, candidates)).weights
    list(blocks.map(steps.forget_labels))
    summary = blocks.like(candidates, (reach / reach.max()).astype(blocks.dtype))
    centres = greedy_kmeans_plus_plus(summary, k, random, report)
    return lloyd(summary, centres, max_iter=_PARALLEL_POLISH_ITERATIONS, tolerance=0).centres


def random_rows(blocks: RowBlocks, k: int, random: RandomState, report: Report) -> np.ndarray:
    """k different rows, drawn by weight."""
    chosen = np.empty(0, np.int64)
    with Coverage(blocks) as coverage:
        while len(chosen) < k and not coverage.is_complete:
            drawn = coverage.draw(random.random_sample(k - len(chosen)))
            chosen = np.append(chosen, list(dict.fromkeys(drawn.tolist())))
            coverage.exclude(chosen)
    return blocks.take(np.resize(chosen, k))


def random_partition(blocks: RowBlocks, k: int, random: RandomState, report: Report) -> np.ndarray:
    """The means of k random groups of equal size."""
    labels = np.resize(np.arange(k, dtype=np.int32), blocks.n_rows)
    random.shuffle(labels)
    anchors = blocks.take(np.zeros(k, np.int64))
    sums = add_up(blocks.map(steps.sum_by_given_labels, anchors, labels))
    return sums.means(anchors).astype(blocks.dtype)


def _one_by_one(
    blocks: RowBlocks,
    k: int,
    random: RandomState,
    report: Report,
    propose: Callable[[Coverage], np.ndarray],
) -> np.ndarray:
    centres = np.empty((k, blocks.n_features), blocks.dtype)
    with Coverage(blocks) as coverage:
        for count in range(k):
            if coverage.is_complete:  # There are fewer distinct rows than clusters.
                centres[count:] = centres[0]
                break
            indices = propose(coverage) if count else coverage.draw(random.random_sample(1))
            candidates = blocks.take(indices)
            centres[count] = candidates[coverage.add_best(candidates)]
            report("seeding", count + 1, k)
    return centres


INITIALISATIONS: dict[str, Initialisation] = {
    "k-means++": greedy_kmeans_plus_plus,
    "k-means||": kmeans_parallel,
    "random": random_rows,
    "farthest-first": farthest_first,
    "random-partition": random_partition,
}


def initial_centres(
    name: str, blocks: RowBlocks, k: int, random: RandomState, report: Report
) -> np.ndarray:
    if not blocks.is_local and name == "random-partition":
        raise ValueError(f"init={name!r} does not work on a Dask collection. Use another.")
    # Across machines, a few passes are far cheaper than k.
    name = "k-means||" if name == "k-means++" and not blocks.is_local else name
    return INITIALISATIONS[name](blocks, k, random, report)
