"""Turns pytest-benchmark's JSON into one HTML page, and into the manual's tables."""
