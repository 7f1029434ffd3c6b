"""A first scenario for a user's own feeder."""
