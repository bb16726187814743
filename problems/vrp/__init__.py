"""Fleet routing, under rules that combine freely."""
