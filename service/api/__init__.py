"""The REST routes, after OGC API - Processes."""
