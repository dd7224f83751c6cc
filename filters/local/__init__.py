"""Filters that use the statistics of a window around each pixel."""
