"""Requests to the solver VROOM, and its answers; see `docs/vroom.md`."""
