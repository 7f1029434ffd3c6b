"""The slot's problem, written as its equations."""
