"""Scripts for people who work on gpuclust. They are not installed."""
