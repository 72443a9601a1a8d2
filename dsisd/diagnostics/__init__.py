"""Whether a result can be trusted, and if not, why. `table` lists the causes, and docs/warnings.md explains them."""
