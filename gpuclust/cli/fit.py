"""`gpuclust fit METHOD FILE` and `gpuclust choose-k FILE`."""

import time
import warnings
from dataclasses import asdict, dataclass
from decimal import ROUND_CEILING, Context
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

import gpuclust
from gpuclust._parameters import check_choice
from gpuclust.cli.dataset import Dataset, prepare
from gpuclust.cli.judging import answer_facts, answers, known_labels, truth_facts
from gpuclust.cli.methods import METHODS, METRIC_HELP, Method
from gpuclust.cli.options import (
    Choosing,
    Columns,
    File,
    Output,
    Reading,
    Report,
    Running,
    Seed,
    command,
)
from gpuclust.cli.reporting import check_can_report, write_report
from gpuclust.cli.summary import Facts, is_watched, summary
from gpuclust.io.reading import read_table
from gpuclust.io.replacing import check_targets
from gpuclust.io.writing import TABLE_SUFFIXES, write_labelled
from gpuclust.select.k import KChoice

app = typer.Typer(no_args_is_help=True, help="Cluster the rows of a file.")

_MOST_SILHOUETTE_ROWS = 20_000


@dataclass(frozen=True)
class _NoChoosing:
    """For a method that takes no k."""


def _fit(
    method: Method,
    file: File,
    parameters: Any,
    choosing: Any,
    reading: Reading,
    columns: Columns,
    running: Running,
    output: Output = None,
    report: Report = None,
    save: Annotated[
        Path | None, typer.Option(help="Write the model, for gpuclust predict.")
    ] = None,
    seed: Seed = 0,
) -> None:
    check_targets([file], (output, TABLE_SUFFIXES), (report, [".html"]), (save, ()))
    is_density = method.estimator is gpuclust.KernelDensity
    if is_density and (report or columns.truth):
        raise ValueError("kde finds no clusters, so takes no --report or --truth.")
    if report is not None:
        check_can_report()
    given = asdict(parameters)
    asked, model = given.pop("clusters", None), method.build(given, seed, is_watched())
    k = _count(asked, given.get("distance_threshold"))
    takes_affinities = get_tags(model).input_tags.pairwise and given.get("metric") != "precomputed"
    if report is not None and takes_affinities:
        raise ValueError("--report needs rows or distances, and the file holds affinities.")
    if columns.weights is not None and not has_fit_parameter(model, "sample_weight"):
        raise ValueError(
            "This method takes no --weights. kmeans, gmm and dbscan are among those that do."
        )

    with summary(running) as facts:
        data = prepare(read_table(file, reading), columns, get_tags(model).input_tags.pairwise)
        if columns.truth is not None:
            known_labels(data, columns.truth, np.zeros(len(data.rows)))
        facts |= data.facts()
        start, choice = time.perf_counter(), None
        if given.get("distance_threshold") is not None:
            model.set_params(n_clusters=None)
        elif method.count_name and k is None:
            choice = _choose(model, data, 2, choosing)
            k, facts["criterion"] = choice.best_k, choice.criterion
        if k is not None:
            if len(data.rows) < k:
                raise ValueError(f"{file} has {len(data.rows)} rows, too few for -k {k}.")
            model.set_params(**{str(method.count_name): k})
        settled = (
            _settle_eps(model, data, given["eps"]) if isinstance(model, gpuclust.DBSCAN) else {}
        )
        model.fit(data.rows, **({} if data.weights is None else {"sample_weight": data.weights}))
        added, known = answers(model, data.rows, is_fitted_rows=True), None
        seconds, labels = time.perf_counter() - start, added.get("", np.empty(0))

        facts |= (
            answer_facts(added, k or 0, "min_samples" in given)
            | settled
            | _model_facts(model, data)
        )
        if columns.truth is not None:
            facts |= truth_facts(*(known := known_labels(data, columns.truth, labels)))
        facts |= {
            "backend": model.backend_,
            "seconds": seconds,
            "iterations": getattr(model, "n_iter_", None),
        }
        if output is not None:
            write_labelled(output, data.table, data.kept, added)
        if save is not None:
            gpuclust.save(
                Pipeline(
                    [
                        ("columns", data.coder),
                        ("model", model if is_density else model.set_params(verbose=0)),
                    ]
                ),
                save,
            )
        if report is not None:
            write_report(report, file, facts, data, model, labels, known, choice)
        facts["wrote"] = [str(path) for path in (output, save, report) if path is not None]


for _name, _method in METHODS.items():
    _groups = {
        "parameters": _method.options(),
        "choosing": Choosing if _method.count_name else _NoChoosing,
    }
    app.command(_name, help=_method.summary)(command(partial(_fit, _method), **_groups))


@command
def choose_k(
    file: File,
    choosing: Choosing,
    reading: Reading,
    columns: Columns,
    running: Running,
    method: Annotated[
        str, typer.Option(help="Any method of gpuclust fit that takes -k.")
    ] = "kmeans",
    metric: Annotated[
        str | None, typer.Option(help=f"If the method takes it: {METRIC_HELP}")
    ] = None,
    min_k: Annotated[int, typer.Option(min=1, help="The fewest clusters to try.")] = 2,
    seed: Seed = 0,
) -> None:
    """Try each number of clusters, and show their scores."""
    chosen = METHODS[
        check_choice("--method", method, [name for name, own in METHODS.items() if own.count_name])
    ]
    if metric is not None and "metric" not in chosen.defaults:
        raise ValueError(f"{method} takes no --metric.")
    model = chosen.build({"metric": metric}, seed, False)
    with summary(running) as facts:
        data = prepare(read_table(file, reading), columns, metric == "precomputed")
        choice = _choose(model, data, min_k, choosing)
        facts |= data.facts() | {
            "table": {name: own.tolist() for name, own in choice.table.items()}
        }
        facts |= {"clusters": choice.best_k, "criterion": choice.criterion}


def _count(asked: str | None, threshold: float | None) -> int | None:
    if asked is not None and threshold is not None:
        raise ValueError("Pass -k or --threshold, not both.")
    if asked is None or asked == "auto":
        return None
    if not asked.isdecimal() or int(asked) < 1:
        raise ValueError(f"-k must be auto or a whole number of at least 1, got {asked!r}.")
    return int(asked)


def _choose(model: Any, data: Dataset, least: int, choosing: Choosing) -> KChoice:
    n_rows = len(data.rows)
    by_pairs = n_rows <= _MOST_SILHOUETTE_ROWS or getattr(model, "metric", "") == "precomputed"
    usual = "bic" if hasattr(model, "bic") else "silhouette" if by_pairs else "calinski_harabasz"
    criterion = choosing.criterion or usual
    if criterion == "bic" and not hasattr(model, "bic"):
        raise ValueError("--criterion bic is for gmm.")
    # Near one cluster a row, every score flatters.
    ks = range(least, min(choosing.max_k, max(n_rows // 2, 2)) + 1)
    if n_rows < 3 or not ks:
        raise ValueError(f"No k from {least} to {choosing.max_k} can be tried on {n_rows} rows.")
    if data.weights is not None:
        warnings.warn("k is chosen without the weights.", stacklevel=2)
    quiet = clone(model).set_params(verbose=0)
    choice = gpuclust.select.choose_k(data.rows, ks, quiet, criterion, verbose=is_watched())
    if choice.best_k == choosing.max_k > least:
        warnings.warn(
            f"The best k is the highest that was tried, {choice.best_k}. Raise --max-k.",
            stacklevel=2,
        )
    return choice


def _settle_eps(model: Any, data: Dataset, given: float | None) -> Facts:
    if given is None:
        nearness = {"metric": model.metric, "metric_params": model.metric_params}
        eps = gpuclust.select.suggest_eps(data.rows, model.min_samples, **nearness)
        # To a few digits, so that what is printed gives the same clusters when it is typed in.
        model.set_params(eps=float(Context(prec=4, rounding=ROUND_CEILING).create_decimal(eps)))
    return {"eps": model.eps, "eps_suggested": given is None}


def _model_facts(model: Any, data: Dataset) -> Facts:
    if hasattr(model, "bic"):
        weighted = {"sample_weight": data.weights}
        return {
            "log_likelihood": model.score(data.rows, **weighted),
            "bic": model.bic(data.rows, **weighted),
        }
    facts: Facts = {}
    if hasattr(model, "inertia_"):
        is_squared = getattr(model, "metric", "euclidean") == "euclidean" and not isinstance(
            model, gpuclust.KMedoids | gpuclust.KernelKMeans
        )
        facts["sse" if is_squared else "loss"] = model.inertia_
    if hasattr(model, "medoid_indices_"):
        rows = model.medoid_indices_ if data.kept is None else data.kept[model.medoid_indices_]
        facts["medoid_rows"] = [int(data.table.row_number(row)) for row in rows]
    return facts
