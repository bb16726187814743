"""The searches, for a block of lanes."""
