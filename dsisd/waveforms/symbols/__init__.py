"""The paper's signal: stations hold received symbols, or channel estimates, with no time samples to synchronise."""
