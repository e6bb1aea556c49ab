"""Weighted rows as a source of kernel sums. Runs of rows that can add nothing are skipped."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from gpuclust._arrays import device_of, move, spans, to_host
from gpuclust.backends.protocol import PULL_RUN, Backend, Formula, Profile, Pull
from gpuclust.backends.selection import job_size, select_backend
from gpuclust.backends.tree import features_by_spread
from gpuclust.data.memory import require_working_memory, within_memory
from gpuclust.data.validation import Matrix

Result = TypeVar("Result")

_SQUARES = Formula("sqeuclidean")
_BOX_FEATURES, _BOX_PAIRS, _BATCH_RUNS = 8, 1 << 20, 256
_DIGITS = 54 * math.log(2)
HOST_BYTES_PER_VALUE = 32
"""For a float64 copy of the rows, and what is derived from it."""

_RANGE = 1e100


class Sums(NamedTuple):
    logs: np.ndarray
    """Of each query's sum of weight * profile."""
    moves: np.ndarray
    """From each query to the mean of the rows by those terms. 0 if there are none."""


class Field:
    def __init__(self, rows: np.ndarray, weights: np.ndarray | None, backend: Backend) -> None:
        if weights is not None:
            rows, weights = rows[weights > 0], weights[weights > 0]
        self.backend, self._index = backend, backend.Index(move(rows, backend.xp), _SQUARES)
        order = to_host(self._index.order)
        weights = np.ones(len(rows)) if weights is None else weights[order]
        self._log_unit = math.log(weights.max())
        # Beyond this, in units of the exponent, all rows are lost in the nearest's rounding.
        self._horizon = _DIGITS + math.log(len(rows)) + self._log_unit - math.log(weights.min())
        self._features = features_by_spread(rows, _SQUARES)[:_BOX_FEATURES]
        self._lows, self._highs = self._boxes(rows := rows[order])
        self._rows, self._weights = (
            move(rows, backend.xp),
            move(weights / weights.max(), backend.xp),
        )

    def sums(
        self, queries: np.ndarray, profile: Profile, scale: float, moves: bool = False
    ) -> Sums:
        """`scale` is the squared bandwidth."""
        backend, count = self.backend, len(queries)
        found = Sums(np.empty(count), np.zeros((count, queries.shape[1] * moves)))
        order = to_host(backend.Index(move(queries, backend.xp), _SQUARES).order)
        n_runs = min(max(_BOX_PAIRS // len(self._lows), 1), _BATCH_RUNS)
        for part in spans(count, n_runs * PULL_RUN):
            own = queries[order[part]]
            placed, shifts, reach = (
                move(own, backend.xp),
                np.zeros(len(own)),
                np.full(len(own), scale),
            )
            if profile == Profile.GAUSSIAN:  # Relative to the nearest row, so that none underflows.
                shifts = to_host(self._index.k_nearest(placed, 1, np.inf)[1])[:, 0]
                reach = shifts + 2 * scale * self._horizon
            pull = Pull(profile, scale, moves, *self._runs_within(own, reach))
            sums = to_host(
                backend.kernel_sums(
                    placed, move(shifts, backend.xp), self._rows, self._weights, pull
                )
            )
            with np.errstate(divide="ignore", over="ignore"):
                found.logs[order[part]] = np.log(sums[0]) + self._log_unit - shifts / (2 * scale)
            found.moves[order[part]] = (sums[1:] / np.where(sums[0] > 0, sums[0], 1)).T
        return found

    def _boxes(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        columns, starts = rows[:, self._features], np.arange(0, len(rows), PULL_RUN)
        return np.minimum.reduceat(columns, starts), np.maximum.reduceat(columns, starts)

    def _runs_within(self, queries: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lows, highs = self._boxes(queries)
        squares = np.zeros((len(lows), len(self._lows)))
        for f in range(lows.shape[1]):
            gaps = np.maximum(
                self._lows[:, f] - highs[:, f, None], lows[:, f, None] - self._highs[:, f]
            )
            squares += np.square(np.maximum(gaps, 0))
        most = np.maximum.reduceat(reach, np.arange(0, len(reach), PULL_RUN)) * (1 + 1e-12)
        is_near = squares <= most[:, None]
        return np.append(0, is_near.sum(axis=1).cumsum()), np.ascontiguousarray(
            is_near.nonzero()[1]
        )


def host_rows(x: Matrix) -> np.ndarray:
    """A float64 copy."""
    if x.magnitude.largest > _RANGE:
        raise ValueError(
            f"{x.name} holds values up to {x.magnitude.largest:g}, and the limit is {_RANGE:g}."
        )
    require_working_memory(
        HOST_BYTES_PER_VALUE * x.values.size,
        f"Holding {x.n_rows:,} rows at once",
        "Raise the limit.",
    )
    with device_of(x.values):
        return np.array(to_host(x.values), np.float64, order="C")


def squared_bandwidth(bandwidth: float) -> float:
    if not 1 / _RANGE < bandwidth < _RANGE:
        raise ValueError(f"The bandwidth is {bandwidth:g}, and must lie between 1e-100 and 1e100.")
    return float(bandwidth) ** 2


def with_backend(
    x: Matrix, n_others: int, name: str | None, work: Callable[[Backend], Result]
) -> Result:
    with device_of(x.values):
        backend = select_backend(name, job_size(x.n_rows, n_others, x.n_features), x.values)
        return within_memory(backend.xp, lambda _: work(backend))
