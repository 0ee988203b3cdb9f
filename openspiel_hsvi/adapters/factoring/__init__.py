"""OpenSpiel games as factored-observation games, stepped on demand and never walked."""
