"""Between strategies and OpenSpiel's policies."""
