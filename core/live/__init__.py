"""Instances that change: sessions, their undo, and replays of a day."""
