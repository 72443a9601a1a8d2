"""The 5G NR uplink shared channel, PUSCH: 3GPP TS 38.211, 38.212 and 38.214."""
