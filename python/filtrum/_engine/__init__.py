"""Describes a run or a live filter to the core. It knows no model and no filter by name."""
