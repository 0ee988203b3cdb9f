"""Policies and searches as documents, and back."""
