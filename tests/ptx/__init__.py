"""A PTX executor that stands in for a GPU. `python -m tests.ptx` prints what it counts, and what the kernels need."""
