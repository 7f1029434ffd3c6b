"""`gts cycle`: one slow period."""
