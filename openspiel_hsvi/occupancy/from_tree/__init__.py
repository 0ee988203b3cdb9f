"""The stage graph of a game that has been walked."""
