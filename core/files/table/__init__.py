"""One table: where its data is, and what each column is for."""
