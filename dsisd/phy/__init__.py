"""The physical-layer steps that all waveforms share."""
