"""Simulators, and the seeded commands that fit the trained parts. Only these commands need torch."""
