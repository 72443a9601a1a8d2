"""Following people, or the user, from frame to frame. Stations need share no oscillator."""
