"""Access control: who may call the service, and which paths and hosts a request may reach."""
