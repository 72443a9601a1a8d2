"""Continuous recordings: what a station holds of the air, and which of its bursts are the others' too."""
