"""Simulated NR: single `slots`, or a whole `cell` with its scheduler and its channel."""
