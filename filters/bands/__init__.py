"""What each band of a scene is, from its metadata and a sample of its pixels."""
