"""802.11a/g and 802.11n's mixed format at 20 MHz, from a stream of samples to packets and channels."""
