"""Where the lift is computed: the formula is in `moments`, and `posterior` samples it."""
