"""OpenSpiel's phantom games: their rules, their sequence form and their policies."""
