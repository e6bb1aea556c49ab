"""Kernel density estimates, and clusters around their modes."""
