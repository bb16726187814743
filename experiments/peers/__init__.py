"""Other solvers on the same instances. It needs the `peers` extra."""
