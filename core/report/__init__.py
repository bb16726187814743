"""A result as people read it: summary, sheets, map, picture and page."""
