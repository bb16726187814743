"""The values that problems, sessions and the page hand to each other."""
