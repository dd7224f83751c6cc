"""Planning: from a request to a frozen plan, which fixes everything that a run would otherwise estimate."""
