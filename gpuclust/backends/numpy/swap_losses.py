"""The loss of every swap of a medoid for one of a few candidates."""

from functools import partial

from gpuclust.backends.numpy.cluster_sums import cluster_sums
from gpuclust.backends.swap_sums import losses_by_sums

swap_losses = partial(losses_by_sums, cluster_sums)
