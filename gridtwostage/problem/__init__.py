"""What defines a dispatch problem, and the plan that answers it."""
