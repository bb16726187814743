"""Compiles the kernels for this machine, and tests and times them on it."""
