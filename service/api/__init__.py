"""The REST routes, which follow OGC API - Processes."""
