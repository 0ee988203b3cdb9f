"""The `Method`s that search with cuts, one for each kind of problem."""
