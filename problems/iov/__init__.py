"""Roadside units for the Internet of Vehicles: facility location over periods."""
