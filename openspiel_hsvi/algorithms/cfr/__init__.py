"""Counterfactual regret minimisation on the sequence form, and users' rules in the same passes."""
