"""A user's own method: one function that every station runs. docs/plugins.md describes it."""
