"""From OpenSpiel games to models, and from strategies to OpenSpiel policies."""
