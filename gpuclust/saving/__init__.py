"""Models in files of arrays and JSON."""
