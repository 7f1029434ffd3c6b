"""What every report is made of, and how it becomes files."""
