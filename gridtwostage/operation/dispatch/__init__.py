"""`gts dispatch`: set-points for rows of measurements."""
