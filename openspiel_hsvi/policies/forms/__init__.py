"""Sequence forms that know OpenSpiel's states: they read policies as weights, and make them."""
