"""Studies that run on the public API."""
