"""Tracks people, or the user, from frame to frame. Stations need not share an oscillator."""
