"""CSV in and out: logs, prices and set-points."""
