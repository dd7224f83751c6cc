"""How a request is recognised when it comes again: by its idempotency key, or by a result that it has left."""
