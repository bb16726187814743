"""Plans that last: files, column choices, changes and results, kept on the disk for the page."""
