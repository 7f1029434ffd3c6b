"""What solves a slot: the compiled solver, CVXPY and OSQP."""
