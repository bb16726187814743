"""Single-source capacitated facility location."""
