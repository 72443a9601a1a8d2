"""`dsisd sweep`: Monte Carlo over a product of settings. docs/sweeps.md describes the study file and the results."""
