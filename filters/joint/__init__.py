"""Radar filters for what was measured together: the dates of a stack, and the elements of a matrix."""
