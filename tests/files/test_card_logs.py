"""Wi-Fi cards' logs, written here from the formats' layouts."""

import struct
import sys

import numpy as np
import pytest

from dsisd.errors import InputError
from dsisd.files.card_logs import CARD_FORMATS, read_card_log
from tests.files.card_writers import (
    INTEL_TONES,
    SENDER,
    atheros_csi,
    atheros_record,
    esp32_line,
    intel5300_record,
    nexmon_frame,
    pcap_header,
    pcap_record,
    picoscenes_frame,
    write_intel5300,
)
from tests.support import SHARED, needs_shared

STRANGER = bytes.fromhex("020000000002")
TIMES = 0.0025 * np.arange(12)
LEGACY, HT20, HT40 = np.r_[-26:0, 1:27], np.r_[-28:0, 1:29], np.r_[-58:-1, 2:59]


def values(*shape):
    """Whole numbers of about equal magnitude, which every format holds exactly."""
    return np.round(100 * np.exp(2j * np.pi * np.random.default_rng(0).random(shape)))


def spectrum(size, tones, at_tones):
    full = np.zeros(size, complex)
    full[tones] = at_tones
    return full


def records(format, times=TIMES, sender=SENDER):
    """A record for each time. `header(format)` goes before them."""
    write = {
        "intel5300": lambda at, time: intel5300_record(at[:30], time, sender=sender),
        "atheros": lambda at, time: atheros_record(at, time, sender=sender),
        "nexmon": lambda at, time: pcap_record(nexmon_frame(spectrum(64, HT20, at[:, 0, 0]), sender=sender), time),
        "esp32": lambda at, time: esp32_line(spectrum(64, LEGACY, at[:52, 0, 0]), time, sender=sender).encode(),
        "picoscenes": lambda at, time: picoscenes_frame(0x9300, at.shape, atheros_csi(at), time, sender=sender),
    }[format]
    return [write(*each) for each in zip(values(len(times), 56, 3, 1), times, strict=True)]


def header(format):
    return pcap_header() if format == "nexmon" else b""


@pytest.fixture
def read(tmp_path, capfd):
    def read(format, parts, start=None):
        (tmp_path / "log").write_bytes((header(format) if start is None else start) + b"".join(parts))
        return read_card_log(tmp_path / "log", format)

    yield read
    assert capfd.readouterr() == ("", "")


def notes(log):
    return {note.code: note.sentence for note in log.notes}


def tones_of(log):
    return (log.tone_offsets / 312.5e3).tolist()


def unit(channels):
    return channels / np.sqrt((np.abs(channels) ** 2).mean(axis=(1, 2, 3), keepdims=True))


@pytest.mark.parametrize(("antennas", "streams"), [(1, 1), (2, 2), (3, 1), (3, 2)])
def test_an_intel_log_gives_a_delayed_path_at_each_antenna(tmp_path, antennas, streams):
    path = np.exp(-2j * np.pi * INTEL_TONES * 312.5e3 * 80e-9)
    channels = values(12, 1, antennas, streams) * path[:, None, None]
    log = read_card_log(write_intel5300(tmp_path / "log.dat", channels, 5 + TIMES), "intel5300")
    assert log.channels.dtype == np.complex64 and log.carrier_hz is None and log.notes == ()
    assert tones_of(log) == INTEL_TONES.tolist()
    np.testing.assert_allclose(unit(log.channels), unit(channels), atol=0.02)
    np.testing.assert_allclose(log.times, TIMES)


@pytest.mark.parametrize("orders", [[(0, 1, 2), (2, 0, 1), (1, 2, 0)], [(2, 0), (0, 2), (2, 0)]])
def test_intel_antennas_stay_in_place_as_the_card_reorders_its_chains(read, orders):
    channels = values(3, 30, 3, 1)
    log = read("intel5300", [intel5300_record(channels[i][:, it], TIMES[i], order=it) for i, it in enumerate(orders)])
    np.testing.assert_allclose(unit(log.channels), unit(channels[:, :, sorted(orders[0])]), atol=1e-5)


@pytest.mark.parametrize(("streams", "is_ht40"), [(1, False), (2, True), (3, False), (3, True)])
def test_intel_gains_and_spatial_mapping_are_undone_as_the_tool_does(read, tmp_path, streams, is_ht40):
    import csiread

    channels = values(12, 30, 3, streams)
    log = read(
        "intel5300", [intel5300_record(channels[i], TIMES[i], agc=30 + 4 * i, is_ht40=is_ht40) for i in range(12)]
    )
    reference = csiread.Intel(str(tmp_path / "log"), 3, streams, if_report=False)
    reference.read()
    np.testing.assert_allclose(log.channels, reference.get_scaled_csi_sm(), atol=1e-4)
    assert tones_of(log) == (list(range(-58, 59, 4)) if is_ht40 else INTEL_TONES.tolist())


@pytest.mark.parametrize(("byte_order", "start"), [("<", b""), (">", b""), ("<", b"\0"), (">", b"\xff")])
@pytest.mark.parametrize(("tones", "shape", "carrier_hz"), [(HT20, (3, 2), 2437e6), (HT40, (1, 1), None)])
def test_an_atheros_log_is_read_in_either_byte_order(read, byte_order, start, tones, shape, carrier_hz):
    channels = 5 * values(12, len(tones), *shape)
    parts = [atheros_record(*each, byte_order=byte_order) for each in [(None, 0), *zip(channels, TIMES, strict=True)]]
    log = read("atheros", parts, start)
    np.testing.assert_array_equal(log.channels, channels)
    assert tones_of(log) == tones.tolist() and log.carrier_hz == carrier_hz
    assert list(notes(log)) == ["log_mixed"] and "1 without CSI" in notes(log)["log_mixed"]


@pytest.mark.parametrize("is_named", [True, False])
@pytest.mark.parametrize(("chip", "floats"), [(1, None), (101, None), (3, (9, 5)), (106, (12, 6))])
def test_nexmon_datagrams_are_joined_in_their_chips_number_format(read, chip, floats, is_named):
    channels = values(12, 56, 2, 2)
    exponents = np.array([-7, 2]) * (floats is not None)
    parts = []
    for packet, core, stream in np.ndindex(12, 2, 2):
        full = spectrum(64, HT20, channels[packet, :, core, stream])
        keys = {"floats": floats, "exponent": exponents[core], "core": core, "stream": stream, "sequence": 16 * packet}
        parts.append(pcap_record(nexmon_frame(full, chip=chip if is_named else 0xDEAD, **keys), 1.6e9 + TIMES[packet]))
    log = read("nexmon", parts)
    is_kept = ~np.isin(HT20, [-21, -7, 7, 21, 28])
    np.testing.assert_array_equal(log.channels, channels[:, is_kept] * 2.0 ** exponents[:, None])
    np.testing.assert_allclose(log.times, TIMES)
    assert tones_of(log) == HT20[is_kept].tolist() and log.carrier_hz == 5180e6 and log.notes == ()


@pytest.mark.parametrize("is_numbered", [True, False])
def test_a_lost_nexmon_datagram_costs_only_its_own_packet(read, is_numbered):
    channels = values(12, 56, 2)
    parts = [
        pcap_record(
            nexmon_frame(spectrum(64, HT20, channels[i, :, core]), core=core, sequence=i * is_numbered), TIMES[i]
        )
        for i, core in np.ndindex(12, 2)
        if (i, core) != (4, 0)
    ]
    log = read("nexmon", parts)
    np.testing.assert_array_equal(log.channels[..., 0], np.delete(channels, 4, axis=0)[:, :-1])
    assert "left out 1 with another" in notes(log)["log_mixed"]


@pytest.mark.parametrize("tones", [LEGACY - 96, np.r_[LEGACY + 32, LEGACY + 96], np.r_[-122:-1, 3:123]])
def test_nexmon_keeps_the_tones_that_the_packets_fill(read, tones):
    spectra = [spectrum(256, tones, 10 * each) + 3 for each in values(11, len(tones))]
    spectra.append(spectrum(256, LEGACY - 32, 1000))
    log = read("nexmon", [pcap_record(nexmon_frame(it), time) for it, time in zip(spectra, TIMES, strict=True)])
    assert tones_of(log) == tones.tolist() and len(log.times) == 11 and log.carrier_hz == 5210e6


@pytest.mark.parametrize(("byte_order", "is_nano", "link", "extra"), [(">", False, 1, 0), ("<", True, 113, 2)])
def test_other_pcap_headers_and_other_traffic_are_read(read, byte_order, is_nano, link, extra):
    frames = [bytes(extra) + nexmon_frame(spectrum(64, HT20, each)) for each in values(11, 56)] + [bytes(60)]
    parts = [pcap_record(*each, byte_order, is_nano) for each in zip(frames, TIMES, strict=True)]
    log = read("nexmon", parts, pcap_header(byte_order, is_nano, link))
    np.testing.assert_allclose(log.times, TIMES[:11])
    assert "1 without CSI" in notes(log)["log_mixed"]


@pytest.mark.parametrize("tool", ["esp32-csi-tool", "esp-csi"])
@pytest.mark.parametrize("secondary", [0, 1])
def test_an_esp32_log_gives_the_legacy_tones(read, tool, secondary):
    channels = values(12, 52)
    fields = [np.r_[spectrum(64, LEGACY + 32 * secondary, each), values(64)] for each in channels]
    lines = [esp32_line(*each, tool=tool, secondary=secondary) for each in zip(fields, 2147.47 + TIMES, strict=True)]
    log = read("esp32", [line.encode() for line in lines])
    is_kept = (LEGACY != 1) | bool(secondary)
    np.testing.assert_array_equal(log.channels[..., 0, 0], channels[:, is_kept])
    np.testing.assert_allclose(log.times, TIMES)
    assert tones_of(log) == LEGACY[is_kept].tolist() and log.carrier_hz == 2437e6 and log.notes == ()


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(",", ";").encode(),
        lambda text: b"type,role,mac,rssi,len,CSI_DATA,timestamp\n" + text.replace("\n", ",1617379763.5\n").encode(),
        lambda text: b"\xfe\0\x9c ets Jun  8\n" + text.replace("\n", "\n\x1b[0;32mI (61) wifi: up\x1b[0m\n").encode(),
        lambda text: text.replace("CSI_DATA", "12:30:01.250 -> CSI_DATA").rstrip().encode(),
    ],
)
def test_an_esp32_log_is_read_as_people_save_it(read, save):
    plain = read("esp32", records("esp32"))
    log = read("esp32", [save(b"".join(records("esp32")).decode())])
    np.testing.assert_array_equal(log.channels, plain.channels)
    assert log.notes == ()


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_picoscenes_gives_a_qca9300s_values_and_shifted_tones(read, version):
    channels = values(12, 56, 3, 2)
    parts = [
        picoscenes_frame(0x9300, it.shape, atheros_csi(it), time, version=version, shift=-32)
        for it, time in zip(channels, TIMES, strict=True)
    ]
    log = read("picoscenes", parts)
    np.testing.assert_array_equal(log.channels, channels)
    assert tones_of(log) == (HT20 - 32 * (version > 1)).tolist() and log.carrier_hz == 5.2e9


def test_picoscenes_puts_an_intel_5300s_antennas_in_order(read):
    channels = values(12, 30, 3, 2)
    payloads = [intel5300_record(it[:, [1, 2, 0]], 0)[23:] for it in channels]
    parts = [picoscenes_frame(0x5300, (30, 3, 2), *each, order=0b001001) for each in zip(payloads, TIMES, strict=True)]
    log = read("picoscenes", parts)
    np.testing.assert_array_equal(log.channels, channels)
    assert tones_of(log) == INTEL_TONES.tolist()


@pytest.mark.parametrize("tones", [LEGACY, HT20])
def test_picoscenes_conjugates_an_ax200_and_drops_its_pilots(read, tones):
    channels = values(12, len(tones), 2, 2)
    is_pilot = np.isin(np.abs(tones), [7, 21])
    logged = channels[:, np.argsort(~is_pilot, kind="stable")] if len(tones) == 52 else channels
    payloads = [np.stack([it.real, -it.imag], -1).transpose(1, 2, 0, 3).astype("<i2").tobytes() for it in logged]
    parts = [picoscenes_frame(0x2000, logged.shape[1:], *each, version=4) for each in zip(payloads, TIMES, strict=True)]
    log = read("picoscenes", parts)
    np.testing.assert_array_equal(log.channels, channels[:, ~is_pilot])
    np.testing.assert_allclose(log.times, TIMES)
    assert tones_of(log) == tones[~is_pilot].tolist()


def test_picoscenes_gives_a_usrps_values_and_leaves_out_those_that_are_not_finite(read):
    channels = values(12, 52, 2, 1)
    channels[-1, 3] = 1e300
    layout = LEGACY.astype("<i2").tobytes() + b"BBv2\3" + struct.pack("<QQQ", 52, 1, 2) + b"CD\x40C"
    payloads = [layout + it.transpose(1, 2, 0).tobytes() for it in channels]
    log = read(
        "picoscenes", [picoscenes_frame(0x1234, (52, 2, 1), *each) for each in zip(payloads, TIMES, strict=True)]
    )
    np.testing.assert_array_equal(log.channels, channels[:-1])
    np.testing.assert_allclose(log.times, TIMES[:-1])
    assert tones_of(log) == LEGACY.tolist() and "1 packet" in notes(log)["log_damaged"]


@pytest.mark.parametrize("format", CARD_FORMATS)
class TestEachFormat:
    def test_the_clock_is_unwrapped(self, read, format):
        log = read(format, records(format, 2**32 / 1e6 - 0.01 + TIMES))
        np.testing.assert_allclose(log.times, TIMES)
        assert log.notes == ()

    def test_other_senders_are_counted(self, read, format):
        log = read(format, records(format, TIMES[:3], STRANGER) + records(format, 1 + TIMES))
        np.testing.assert_allclose(log.times, TIMES)
        assert notes(log) == {
            "log_mixed": "kept 12 packets from 02:00:00:00:00:01, and left out 3 from other or unknown senders."
        }

    def test_a_cut_log_gives_its_whole_packets(self, read, format):
        *whole, last = records(format)
        for size in (20, len(last) // 2, len(last) - 3):
            log = read(format, [*whole, last[:size]])
            np.testing.assert_allclose(log.times, TIMES[:-1])
            assert list(notes(log)) == ["log_cut"]

    @pytest.mark.parametrize("filler", [b"", bytes(700), b"\xff" * 90, np.random.default_rng(0).bytes(3000)], ids=len)
    def test_reading_resumes_after_damage(self, read, format, filler):
        parts = records(format)
        whole = read(format, parts)
        parts[5] = parts[5][: len(parts[5]) // 2] + filler
        log = read(format, parts)
        kept = np.rint(log.times / TIMES[1]).astype(int)
        assert set(range(12)) - {5, 6} <= set(kept) and "log_damaged" in notes(log)
        np.testing.assert_array_equal(log.channels, whole.channels[kept])

    def test_a_log_may_start_in_mid_record(self, read, format):
        first, *others = records(format)
        log = read(format, [first[-60:], *others])
        assert len(log.times) >= 10 and "log_damaged" in notes(log)

    def test_any_damaged_byte_of_a_header_costs_at_most_three_packets(self, read, format):
        parts = records(format)
        for at in range(110):
            damaged = bytearray(parts[5])
            damaged[at] ^= 0xFF
            log = read(format, [*parts[:5], damaged, *parts[6:]])
            assert len(log.times) >= 9 and np.isfinite(log.channels).all()
            assert np.all(np.diff(log.times) > 0) and log.times[-1] == pytest.approx(TIMES[-1])
            assert len(log.times) == 12 or log.notes

    def test_other_files_are_refused(self, read, tmp_path, format):
        for other in set(CARD_FORMATS) - {format}:
            with pytest.raises(InputError, match="found no whole packet with CSI"):
                read(format, records(other), header(other))
        with pytest.raises(InputError, match="found an empty file"):
            read(format, [], b"")
        with pytest.raises(InputError, match="expected a file, found none"):
            read_card_log(tmp_path / "missing", format)


@pytest.mark.parametrize(
    ("changes", "lost"),
    [({4: 900}, [4]), ({4: 1}, [4]), ({4: 100 + TIMES[3]}, [4]), ({4: 96, 5: 96.001}, [4, 5]), ({11: 900}, [11])],
)
def test_packets_with_stray_times_are_counted(read, changes, lost):
    times = 100 + TIMES
    times[list(changes)] = list(changes.values())
    log = read("atheros", records("atheros", times))
    np.testing.assert_allclose(log.times, np.delete(TIMES, lost))
    assert f"left out {len(lost)} packet" in notes(log)["log_clock"]


@pytest.mark.parametrize(("format", "restart"), [("esp32", 0), ("nexmon", 1.6e9)])
def test_a_clock_that_is_set_is_bridged_and_a_pause_is_kept(read, format, restart):
    log = read(format, records(format, np.r_[50 + TIMES[:4], 60 + TIMES[4:8], restart + TIMES[8:]]))
    np.testing.assert_allclose(log.times, TIMES + 10 * (np.arange(12) >= 4))
    assert "jumps in 1 place" in notes(log)["log_clock"]


C6_LINE = b'CSI_DATA,7,1a:00:00:00:00:00,-23,11,-96,32,4,11,372852,47,0,4,0,"[1,2,3,4]"\n'


@pytest.mark.parametrize(
    ("format", "data", "cause"),
    [
        ("intel", b"1", "one of intel5300, atheros"),
        ("intel5300", b"".join(records("intel5300", np.ones(5))), "a clock that does not run"),
        ("intel5300", intel5300_record(np.zeros((30, 3, 1)), 0), "only zeros"),
        ("nexmon", b"\n\r\r\n" + bytes(40), "editcap"),
        ("nexmon", pcap_header(link=127), "link type 127"),
        ("nexmon", pcap_header() + pcap_record(nexmon_frame(300 * values(64), chip=1002), 0), "unknown chip 0x03ea"),
        ("esp32", C6_LINE, "C5 or C6"),
        ("esp32", records("esp32", [0.007313])[0].replace(b"7313", b'"7,313"'), "found only others"),
        ("esp32", esp32_line(values(64), 0).encode(), "guard tones"),
        ("picoscenes", picoscenes_frame(0x2000, (56, 2, 1), bytes(448), 0, version=5), "found version 5"),
        ("picoscenes", picoscenes_frame(0x802, (56, 2, 1), bytes(448), 0), "the device 0x0802"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_log_that_cannot_be_read_is_refused_with_its_cause(read, format, data, cause):
    with pytest.raises(InputError, match=cause):
        read(format, [data], b"")


def test_the_extra_is_named_if_csiread_is_missing(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "csiread", None)
    with pytest.raises(InputError, match=r"pip install 'dsisd\[csi\]'"):
        read("intel5300", records("intel5300"))


@needs_shared
def test_a_real_walk_is_read():
    log = read_card_log(SHARED / "walks" / "circle-1" / "bs1.dat", "intel5300")
    assert log.channels.shape == (5963, 30, 3, 1) and list(notes(log)) == ["log_cut"]
    assert np.median(np.diff(log.times)) == pytest.approx(1 / 400, rel=0.02)
