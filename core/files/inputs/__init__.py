"""The tables of one input together: their roles, joins, matrices and settings."""
