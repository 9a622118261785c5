"""Riccati equations, steady states and deadbeat design."""
