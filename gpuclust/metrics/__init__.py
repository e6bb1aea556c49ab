"""Distances between rows and scores of clusterings, under scikit-learn's names."""

from gpuclust.metrics.contingency import contingency_matrix
from gpuclust.metrics.dispersion import (
    SumOfSquares,
    calinski_harabasz_score,
    davies_bouldin_score,
    sum_of_squares,
)
from gpuclust.metrics.information import (
    adjusted_mutual_info_score,
    completeness_score,
    homogeneity_completeness_v_measure,
    homogeneity_score,
    normalized_mutual_info_score,
    v_measure_score,
)
from gpuclust.metrics.matching import Matching, match_clusters
from gpuclust.metrics.mixed import gower_distances, levenshtein_distances, matching_distances
from gpuclust.metrics.pair_counting import (
    adjusted_rand_score,
    fowlkes_mallows_score,
    pair_confusion_matrix,
    pair_precision_recall_fscore,
    rand_score,
)
from gpuclust.metrics.pairwise import (
    pairwise_distances,
    pairwise_distances_argmin_min,
    pairwise_distances_chunked,
)
from gpuclust.metrics.silhouette import silhouette_by_cluster, silhouette_samples, silhouette_score

__all__ = [
    "Matching",
    "SumOfSquares",
    "adjusted_mutual_info_score",
    "adjusted_rand_score",
    "calinski_harabasz_score",
    "completeness_score",
    "contingency_matrix",
    "davies_bouldin_score",
    "fowlkes_mallows_score",
    "gower_distances",
    "homogeneity_completeness_v_measure",
    "homogeneity_score",
    "levenshtein_distances",
    "match_clusters",
    "matching_distances",
    "normalized_mutual_info_score",
    "pair_confusion_matrix",
    "pair_precision_recall_fscore",
    "pairwise_distances",
    "pairwise_distances_argmin_min",
    "pairwise_distances_chunked",
    "rand_score",
    "silhouette_by_cluster",
    "silhouette_samples",
    "silhouette_score",
    "sum_of_squares",
    "v_measure_score",
]
