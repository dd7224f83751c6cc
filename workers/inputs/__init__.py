"""Scenes as they are stored: described at once, read a box at a time."""
