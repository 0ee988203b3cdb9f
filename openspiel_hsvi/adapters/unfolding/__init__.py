"""Sequence forms that are unfolded from the rules, without a walk and without a matrix."""
