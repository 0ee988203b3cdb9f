"""From what a user names to a `pyspiel.Game`, and back."""
