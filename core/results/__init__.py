"""What a user gets back: a result, and the files that are written."""
