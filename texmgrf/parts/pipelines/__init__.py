"""Procedures that join several parts for one task."""
