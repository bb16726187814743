"""Live changes: the clock, what drivers report, vehicles, traffic and stops."""
