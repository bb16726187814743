"""A hybrid flow shop whose jobs one vehicle delivers."""
