"""Units with capacities: the periods are solved one at a time, and joined by dynamic programming."""
