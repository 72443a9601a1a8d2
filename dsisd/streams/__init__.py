"""Continuous sample streams: reading them, finding their bursts, and matching those across stations."""
