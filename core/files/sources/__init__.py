"""Opens an input as a document or as grids of cells, and keeps the account of how it was read."""
