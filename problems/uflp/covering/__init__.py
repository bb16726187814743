"""Set covering, for instances in which each customer has few possible facilities."""
