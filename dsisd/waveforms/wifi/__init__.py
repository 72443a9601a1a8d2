"""IEEE 802.11a, g and one stream of n, at 20 MHz. `decoder` shows the receive chain."""
