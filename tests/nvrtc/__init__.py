"""Compiling the kernels for real, with no GPU or driver."""
