"""What the routing problems share. It is no problem itself."""
