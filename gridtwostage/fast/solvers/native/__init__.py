"""The compiled solver. docs/solver.md maps its symbols to this code."""
