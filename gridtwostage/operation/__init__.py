"""Running a feeder unattended, and replaying that on a recording."""
