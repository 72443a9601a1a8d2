"""Uncoded OFDM bursts in a layout that the scenario gives. `receiver` shows the receive chain."""
