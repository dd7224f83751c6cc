"""Jobs: their records, their runner, the REST routes and the command line."""
