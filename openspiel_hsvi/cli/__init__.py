"""The `openspiel-hsvi` command, with one module for each subcommand."""
