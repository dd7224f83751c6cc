"""A reader for each product: which of its files hold which bands, and what those are."""
