"""What one cell or header says: numbers, times, units and words."""
