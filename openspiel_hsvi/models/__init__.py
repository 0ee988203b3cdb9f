"""What a game is. Nothing here solves a game or reads one."""
