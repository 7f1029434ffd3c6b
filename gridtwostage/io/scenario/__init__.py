"""Scenario and feeder files: their YAML, their keys and their checks."""
