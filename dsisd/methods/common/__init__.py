"""The steps that all methods share."""
