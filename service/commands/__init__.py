"""The subcommands. Each imports its heavy libraries only when it runs, so that help and usage errors come at once."""
