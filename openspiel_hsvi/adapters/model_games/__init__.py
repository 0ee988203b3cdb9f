"""Models as OpenSpiel games."""
