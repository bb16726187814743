"""The checker, and the reasons why a stop cannot be served."""
