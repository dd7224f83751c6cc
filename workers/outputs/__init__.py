"""Results as they are stored: written a chunk at a time, published whole."""
