"""The physics of a balanced tree."""
