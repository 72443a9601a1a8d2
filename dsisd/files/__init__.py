"""Readers for users' captures and antenna tables."""
