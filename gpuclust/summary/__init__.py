"""Clusters from a summary that is built in one pass."""
