"""PG-HSVI: the bounds and the backup of a one-sided game."""
