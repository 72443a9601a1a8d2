"""`make wifi`: the long measurements of the Wi-Fi receiver, against their targets."""

from dsisd.threads import use_one_thread

use_one_thread()

import sys  # noqa: E402

from dsisd.waveforms.wifi.standard import HT_RATES, LEGACY_RATES, PpduFormat  # noqa: E402
from tests.wifi.test_clocks import losses  # noqa: E402
from tests.wifi.test_packets import channel_errors  # noqa: E402

if __name__ == "__main__":
    missed = []
    for snr_db in (20.0, 4.0):
        count, steady, drifting, _ = losses(2.0, snr_db)
        print(
            f"Of {count:,} packets at {snr_db:g} dB, {steady} are lost, and {drifting} with drift and a gap", flush=True
        )
        missed += [f"drift at {snr_db:g} dB"] * (drifting - steady > count / 100)
    for rate in (LEGACY_RATES[0], LEGACY_RATES[4], HT_RATES[4]):
        preamble, whole = channel_errors(rate, 20)
        print(
            f"At {PpduFormat(rate, 1).mbit_s:g} Mbit/s, a channel has 1/{preamble / whole:.0f} of the preamble's error"
        )
        missed += ["channel"] * bool(whole > preamble / 5)
    sys.exit(f"Missed: {'; '.join(missed)}" if missed else 0)
