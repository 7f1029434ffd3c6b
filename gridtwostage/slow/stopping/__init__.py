"""When training stops: a probe at each doubling of the iterations, and the rules that read it."""
