"""Fleet routing on the page."""
