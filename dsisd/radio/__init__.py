"""What real radios add: burst timing, carrier offsets and drifting phases."""
