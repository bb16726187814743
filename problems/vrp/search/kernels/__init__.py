"""The searches, written for a block of lanes."""
