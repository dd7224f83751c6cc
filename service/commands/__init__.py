"""The subcommands. Each imports its heavy parts when it runs, so that help and mistakes answer at once."""
