"""A cheaper step for the commonest case: straight lines in a plane, one kind of vehicle, and no rule but its capacity."""
