"""The stage graph of a model or of a factored game, built on demand."""
