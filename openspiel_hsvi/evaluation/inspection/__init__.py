"""What `inspect` says of a game: its `sizes`, and the `forecast` of what `auto` would do."""
