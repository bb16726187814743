"""Product display: which items go on which table, period after period."""
