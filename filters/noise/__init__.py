"""Noise models, and how they are measured from a sample of the scene."""
