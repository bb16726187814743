"""The rules of a route, one module each. `protocol` says what a rule provides, and `kernel_sets` lists them."""
