"""What a user may send. `interface` says what dsisd needs of a waveform, and `registry` finds one by name."""
