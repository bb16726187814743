"""Shelf space for fresh produce: facings, order quantities and surplus, solved exactly on the host."""
