"""What each band of a scene means, which bands are filtered together, and by which filter."""
