"""What all radar filters build on: radiometry, estimates of speckle, and the base classes of speckle filters."""
