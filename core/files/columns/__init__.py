"""Columns that are read together: coordinates, addresses, times and names."""
