"""The speed and memory figures of the docs, on generated instances and backend `cpu`."""
