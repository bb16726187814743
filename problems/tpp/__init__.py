"""The travelling purchaser: which markets to visit, in which order, and what to buy where."""
