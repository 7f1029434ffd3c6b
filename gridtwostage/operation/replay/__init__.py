"""`gts replay`: both stages in closed loop."""
