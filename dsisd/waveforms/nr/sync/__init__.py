"""How a station that holds time samples finds and follows its slot timing and its carrier frequency offset (CFO).

`tracker` follows them, with `timing`, `frequency` and `dc_offset`. In a stream, `search` and `acquisition` find the
slots first. The DMRS is the demodulation reference signal.
"""
