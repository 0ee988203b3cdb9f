"""The cards of OpenSpiel's `universal_poker`: its deck, its deals and its hands' ranks."""
