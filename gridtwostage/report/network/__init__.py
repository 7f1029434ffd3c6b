"""The feeder as figures draw it: its map, its phases and its equipment."""
