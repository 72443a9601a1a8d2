"""A base station: it holds its own samples and does the local updates."""
