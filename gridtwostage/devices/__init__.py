"""One file for each kind of unit: its data, its feasible set, its cost and its entries of z."""
