"""`weighted`, and the baselines that are its rounds with all samples in one place."""
