"""What is to be solved: one module for each kind of game. `opening` alone asks which it is."""
