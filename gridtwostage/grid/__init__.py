"""The feeder and its physics: as a balanced tree, or conductor by conductor."""
