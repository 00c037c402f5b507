"""Where the lift is computed: won less lost, by moments and then by MCMC (`posterior`)."""
