"""Steps that work on a copy of a few routes on the chip, for the commonest rules: a capacity, times and skills."""
