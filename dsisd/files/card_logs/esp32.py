"""Text logs of the ESP32 CSI Tool and of Espressif's esp-csi: a line for each packet, among other serial output.

Only the legacy long training field (L-LTF) is read, since it is the one that both tools print by default.
"""

import codecs
import re
from pathlib import Path

import csiread
import numpy as np

from dsisd.arrays import squared
from dsisd.errors import InputError, Note, require
from dsisd.files.card_logs.records import TONE_SPACING_HZ, Packets, channel_hz, commonest, counted, no_packets

_FIELDS = (
    *("rssi", "rate", "sig_mode", "mcs", "bandwidth", "smoothing", "not_sounding", "aggregation", "stbc", "fec_coding"),
    *("sgi", "noise_floor", "ampdu_cnt", "channel", "secondary_channel", "local_timestamp", "ant", "sig_len"),
)
_KIND = ("channel", "secondary_channel", "sig_mode", "bandwidth", "stbc", "ant")
_SEPARATOR = r" *+[,;\t|] *+"
# Quotes must close, or a spreadsheet's "7,313" would pass for two fields.
_NUMBER = r"(?P<{0}_quote>[\"']?)(?P<{0}>-?\d{{1,10}})(?:\.0)?(?P={0}_quote)"
# The tools differ in the columns before the sender's address, and in those between these fields and the values.
_LINE = re.compile(
    r"(?P<sender>[0-9A-Fa-f]{2}(?::[0-9A-Fa-f]{2}){5})[\"']?"
    + "".join(_SEPARATOR + _NUMBER.format(name) for name in _FIELDS)
    + _SEPARATOR
    + r"[^\[]{0,100}\[ *+(?P<values>(?:-?\d{1,5}+(?:[ ,;\t]++|(?=\])))++)\]",
    re.ASCII,
)
_PART_OF_LINE = re.compile(r"^CSI_DATA\W.*\d|\d[ ,]+-?\d+ ?\]")
_VALUE_COUNTS = (128, 256, 376, 380, 384, 612)  # of the L-LTF alone, and with the HT-LTFs of each packet format
_FFT_SIZE = 64


def read(path: Path) -> Packets:
    data = path.read_bytes()
    # A serial port's noise belongs to no encoding, and the packets are ASCII. PowerShell saves them as UTF-16.
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if is_utf16 else "ascii", errors="replace")
    matches, numbers = [], []
    damaged, ends_damaged = [], False
    for line in text.replace("CSI_DATA", "\nCSI_DATA").splitlines():
        match = _LINE.search(line)
        values = re.sub("[,;]", " ", match["values"]).split() if match else []
        if match and len(values) in _VALUE_COUNTS:
            matches.append(match)
            numbers.append(" ".join(values[: 2 * _FFT_SIZE]))
            ends_damaged = False
        elif _PART_OF_LINE.search(line):
            damaged.append(line[:100])
            ends_damaged = "]" not in line
    if damaged and not matches:
        expected = "lines as an ESP32, S2, S3 or C3 prints them, but not a C5 or C6, with the L-LTF's 128 values"
        raise InputError(f"expected {expected}, found only others, such as one that starts {damaged[0]!r}")
    if not matches:
        raise no_packets("an ESP32 log with CSI_DATA lines", data)
    notes = []
    if lost := len(damaged) - ends_damaged:
        notes.append(Note("log_damaged", f"left out {counted(lost, 'damaged line')}."))
    if ends_damaged:
        notes.append(Note("log_cut", "left out the last line, which is cut off."))

    senders = [bytes.fromhex(match["sender"].replace(":", "")) for match in matches]
    kept, mixed = commonest(senders, [match.group(*_KIND) for match in matches])
    # csiread knows only one tool's columns, so it is given the values alone, as one line.
    parser = csiread.ESP32(None, if_report=False)
    parser.pmsg(f"CSI_DATA,,,{'0,' * 22}[{' '.join(numbers[index] for index in kept)} ]")
    channels = parser.csi.reshape(len(kept), _FFT_SIZE, 1, 1).astype(np.complex64)

    first = matches[kept[0]]
    # With a secondary channel, the field is one half of a wider FFT, and so in rising order.
    tones = np.arange(_FFT_SIZE) - _FFT_SIZE // 2
    if not int(first["secondary_channel"]):
        tones = np.fft.fftshift(tones)
    # The first two values are invalid on the original chip.
    is_valid = np.arange(_FFT_SIZE) >= 2
    used = np.flatnonzero(is_valid & (tones != 0) & (np.abs(tones) <= 26))
    powers = squared(channels).mean(axis=(0, 2, 3))
    is_guarded = powers[is_valid & (np.abs(tones) > 28)].mean() <= powers[used].mean() / 4
    require(is_guarded, "", "the L-LTF at the start of each line's values", "power in its guard tones; set `lltf_en`")
    used = used[np.argsort(tones[used])]
    clock = np.array([int(matches[index]["local_timestamp"]) for index in kept])
    carrier_hz = channel_hz(int(first["channel"]))
    return Packets(channels.take(used, axis=1), clock, 32, tones[used] * TONE_SPACING_HZ, carrier_hz, (*notes, *mixed))
