"""A scenario block to start from, guessed from a file that cannot be read as it is."""
