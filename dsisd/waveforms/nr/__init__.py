"""The 5G NR uplink shared channel (PUSCH). `decoder` shows the receive chain."""
