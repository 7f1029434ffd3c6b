"""Jobs that a person runs and waits for: init, check, run and compare."""
