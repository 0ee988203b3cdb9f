"""Counterfactual regret minimisation on the sequence form."""
