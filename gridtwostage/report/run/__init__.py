"""The report of one run: its summary and its figures."""
