"""A cheaper step for the commonest case: straight lines in a plane, one vehicle_type of vehicle, and no rule but its capacity."""
