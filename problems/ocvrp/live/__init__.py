"""Live changes: orders, stock, traffic, the clock, what drivers report, and vans."""
