"""Monte Carlo sweeps and the check of the paper's claims. Unlike the solvers, these may look at the truth."""
