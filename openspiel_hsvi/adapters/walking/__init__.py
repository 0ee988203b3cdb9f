"""From an OpenSpiel game to its tree."""
