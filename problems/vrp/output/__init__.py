"""Sheets, maps and reports."""
