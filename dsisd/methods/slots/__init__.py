"""Decoding NR slots together, and estimating channels from their blocks."""
