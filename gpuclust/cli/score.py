"""`gpuclust score FILE`: judge the clusters that a file holds."""

from typing import Annotated

import numpy as np
import typer

from gpuclust import metrics
from gpuclust.cli.dataset import prepare
from gpuclust.cli.judging import is_comparable, known_labels, size_facts, spread_facts, truth_facts
from gpuclust.cli.methods import METRIC_HELP
from gpuclust.cli.options import Columns, File, Reading, Running, Seed, command
from gpuclust.cli.summary import summary
from gpuclust.data.labels import NOISE, encode_labels
from gpuclust.io.reading import read_table
from gpuclust.io.table import LABEL_COLUMN


@command
def score(
    file: File,
    reading: Reading,
    columns: Columns,
    running: Running,
    labels: Annotated[
        str, typer.Option(help="The column of clusters. -1 or nothing is noise.")
    ] = LABEL_COLUMN,
    metric: Annotated[str, typer.Option(help=f"For the silhouette: {METRIC_HELP}")] = "euclidean",
    sample_size: Annotated[
        int | None,
        typer.Option(min=3, help="Rows for the silhouette, whose time grows as their square."),
    ] = None,
    seed: Seed = 0,
) -> None:
    """Score the clusters in a column: by the rows, and against --truth."""
    if columns.weights is not None:
        raise ValueError("Scores take no --weights. Leave that column out with --ignore.")
    with summary(running) as facts:
        data = prepare(read_table(file, reading), columns, metric == "precomputed", labels)
        texts = data.texts(labels, "--labels").fill_null(str(NOISE))
        numbers = texts.cast(float, strict=False)
        groups = encode_labels((texts if numbers.has_nulls() else numbers).to_numpy())
        is_noise = np.isin(groups.names.astype(str), [str(NOISE), str(float(NOISE))])
        found = np.where(is_noise, NOISE, np.cumsum(~is_noise) - 1)[groups.codes]
        if not is_comparable(found):
            raise ValueError(
                f"Column {labels!r} needs at least 2 clusters, and fewer than there are rows."
            )

        facts |= data.facts() | size_facts(found, 0, False)
        sample: dict = {"sample_size": sample_size, "random_state": seed}
        facts["silhouette"] = metrics.silhouette_score(
            data.rows, found, metric=metric, ignore_noise=True, **sample
        )
        if sample_size is not None and sample_size < len(found):
            facts["silhouette_rows"] = sample_size
        if metric != "precomputed":
            facts["sse"] = metrics.sum_of_squares(data.rows, found, ignore_noise=True).sse
            facts |= spread_facts(data.rows, found)
        if columns.truth is not None:
            facts |= truth_facts(*known_labels(data, columns.truth, found))
