"""Which bands are filtered together and by which filter, and the recipe that runs those groups."""
