"""Two treeplexes and their payoffs, and best responses in them."""
