"""Runs, rounds and the reduction to the best, for any problem on any backend."""
