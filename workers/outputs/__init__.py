"""The formats of a result. Workers write it a chunk at a time, and it is published whole."""
