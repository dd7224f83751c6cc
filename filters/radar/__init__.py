"""What the speckle filters share, and the recommended one."""
