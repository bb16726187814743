"""From an instance and a budget to a checked result, on one machine or many."""
