"""One iteration's updates: of the multipliers, by the kind of promise, and of z."""
