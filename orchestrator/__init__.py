"""Scenarios, the driver loop, results, experiments and the command line."""
