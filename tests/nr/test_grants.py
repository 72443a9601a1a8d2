"""The table of grants: the forms in which it is read, and the rows that are refused."""

import os
import time
from contextlib import closing

import grpc
import pytest

from dsisd.errors import InputError
from dsisd.waveforms.nr.cell.schedule import packed, unpacked
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grants import Grant, Slot
from dsisd.wire.tls import Identity, Tls
from dsisd.wire.v1 import grants_pb2, grants_pb2_grpc
from orchestrator.job.timetable import open_timetable
from orchestrator.running import live_grants
from orchestrator.tools.certs import make_certificates

CELL = {"subcarrier_spacing_khz": 30, "cell_id": 1, "carrier_resource_blocks": 24, "offset_to_carrier": 7}
CELL |= {"grants": "grants.csv"}
HEADER = "frame,slot,rnti,first_resource_block,resource_blocks,first_symbol,symbols,mcs,dmrs_ports,harq_id,new_data,rv"
FIRST = "1023,19,17921,7,6,0,14,5,0 1,2,1,0"
TABLE = f"{HEADER}\n{FIRST}\n1023,19,9,10,21,0,13,8,2,0,1,0\n0,3,17921,13,8,0,14,29,0 1,2,0,2\n"
SLOTS = [
    Slot(20479, (Grant(17921, 7, 6, 0, 14, 5, (0, 1), 2), Grant(9, 10, 21, 0, 13, 8, (2,)))),
    Slot(20483, (Grant(17921, 13, 8, 0, 14, 29, (0, 1), 2, 0, 2),)),
]


def read(folder, text, **keys):
    (folder / "grants.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return list(open_timetable(Nr.from_table(CELL | keys), folder).slots())


def with_cells(change):
    return "".join(",".join(change(line.split(","))) + "\n" for line in TABLE.splitlines())


FORMS = {
    "plain": TABLE,
    "mark and CRLF": TABLE.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": TABLE.replace(",", "\t").encode("utf-16"),
    "semicolons": "sep=;\n" + TABLE.replace(",", ";").replace(";5;", ";5,0;") + ";;;\n",
    "title and blank lines": "Uplink grants, Monday\n\n" + TABLE.replace("\n", "\n\n").rstrip(),
    "headings": TABLE.replace(HEADER, HEADER.title().replace("_", " ")),
    "reversed and quoted": with_cells(lambda cells: [f' "{cell}"' for cell in cells[::-1]]),
    "floats and hex": TABLE.replace(",5,", ", 5.0 ,").replace("17921", "0x4601").replace("0 1", '"[0, 1]"'),
    "exponents": TABLE.replace("17921", "1.792100e+04") + "# The end.",
    "notes": with_cells(lambda cells: [*cells, "tbs" if cells[0] == "frame" else '"a,\nb"']),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_is_read_as_spreadsheets_save_it(form, tmp_path):
    assert read(tmp_path, FORMS[form]) == SLOTS


def test_absent_columns_take_the_scenarios_keys_and_slots_survive_the_wire(tmp_path):
    keys = {"mcs_table": 2, "mapping_type": "B", "scrambling_id": 0, "first_symbol": 2, "symbols": 5}
    slots = read(tmp_path, "frame,slot,rnti,first_resource_block,resource_blocks,mcs\n0,1,5,7,3,27", **keys)
    assert slots == [Slot(1, (Grant(5, 7, 3, 2, 5, 27, (0,), 0, 1, 0, 2, "B", 0),))]
    assert unpacked(Nr.from_table(CELL), packed(slots + SLOTS)) == slots + SLOTS


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("1024,0,1,7,6,0,14,5,0,0,1,0", "frame: expected 0 to 1023"),
        ("0,20,1,7,6,0,14,5,0,0,1,0", "slot: expected 0 to 19"),
        ("0,0,1,6,6,0,14,5,0,0,1,0", "first_resource_block: expected 7 to 25"),
        ("0,0,1,26,6,0,14,5,0,0,1,0", "first_resource_block: expected 7 to 25"),
        ("0,0,1,7,6,0,15,5,0,0,1,0", "symbols: expected 4 to 14"),
        ("1023,18,1,7,6,0,14,5,0,0,1,0", "in order of time"),
        ("0,0,1,7,6,0,14,5,4,0,1,0", "dmrs_ports: expected 0 or 1 or 2 or 3"),
        ("1023,19,1,12,6,0,14,5,1,0,1,0", "port 1 in both"),
        ("1023,19,1,12,6,0,10,5,2,0,1,0", r"DMRS in the symbols \[2, 11\]"),
        ("1023,19,17921,20,6,0,14,5,0,2,1,0", "process 2 of rnti 17921"),
        ("0,0,1,7,6,0,14,29,0,0,1,0", "higher ones are for retransmissions"),
        ("0,0,1,7,1,0,5,28,0,0,1,0", "a code rate below 1"),
        ("0,0,1,7,6,0,14,5.5,0,0,1,0", "mcs: expected a whole number"),
        ("0,0,17.000,7,6,0,14,5,0,0,1,0", "rnti: expected a whole number"),
        ("#REF!,0,1,7,6,0,14,5,0,0,1,0", "frame: expected a whole number"),
        ("0,0,4.02E+04,7,6,0,14,5,0,0,1,0", "rnti: expected a whole number"),
        ("0,0,,7,6,0,14,5,0,0,1,0", "rnti: expected a value"),
        ("0,0,1,7,6,0,14,5,0,1,0,1,0", "expected 12 cells"),
        ("0,0,1,7,6,0,14,5", "expected 12 cells"),
        ('0,0,1,7,6,0,14,5,"0,0,1,0', "a row of CSV"),
    ],
)
def test_an_impossible_row_is_refused_with_its_line(row, words, tmp_path):
    with pytest.raises(InputError, match=rf"grants\.csv\): line 4: .*{words}"):
        read(tmp_path, f"{HEADER}\n{FIRST}\n\n{row}\n")


CHAIN = [f"0,0,{n},{7 + n},1,0,14,5,1,0,1,0" for n in range(1, 17)]


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (TABLE.replace("new_data", "ndi"), {}, "line 1: expected a column named new_data, found 'ndi'"),
        (TABLE.replace("harq_id", "harqid"), {}, "line 1: expected a column named harq_id"),
        (TABLE.replace("mcs", "rate"), {}, "line 1: expected a column named mcs"),
        (with_cells(lambda cells: cells[:-1]), {}, "line 4: expected the columns harq_id, new_data and rv"),
        (HEADER, {}, "one or more grants"),
        ("1,2,3", {}, "expected a header"),
        (f"{HEADER}\n0,0,1,7,6,0,2,5,0,0,1,0", {"mapping_type": "B", "xOverhead": 12}, "line 2: .* room for data"),
        ("\n".join([HEADER, *CHAIN, "0,0,99,7,24,0,14,5,0,0,1,0"]), {}, "line 18: layers .* limit is 16"),
        (TABLE, {"resource_blocks": 6}, "nr.resource_blocks: expected none with nr.grants"),
        (TABLE, {"carrier_resource_blocks": None}, "nr.carrier_resource_blocks: expected the carrier's width"),
    ],
    ids=range(10),
)
def test_a_table_that_would_be_misread_is_refused(text, keys, words, tmp_path):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text, **keys)


def test_a_live_pause_counts_the_wraps_of_the_frame_number():
    def number(frame, waited):
        reader = Nr.from_table(CELL).scheduler().reader(after=0)
        reader.set_header(HEADER.split(","))
        reader.add(FIRST.replace("1023,19", f"{frame},0").split(","), waited)
        return reader.flush().number

    assert [number(700, 7.2), number(100, 21.3), number(1, 10)] == [20 * 700, 20 * 2148, 20]


def test_a_pipe_loses_only_its_bad_rows_even_if_it_pauses_within_a_slot(tmp_path, monkeypatch):
    def wait_until(holds):
        deadline = time.monotonic() + 10
        while not holds(grants.extend(pending, 9)):
            assert time.monotonic() < deadline
            time.sleep(0.005)

    monkeypatch.setattr(live_grants, "QUIET_SECONDS", 0.05)
    os.mkfifo(path := tmp_path / "grants.csv")
    notes, pending, lines = [], [], TABLE.splitlines(keepends=True)
    timetable = open_timetable(Nr.from_table(CELL), tmp_path)
    with closing(live_grants.LiveGrants(timetable, None, notes.append, None, None)) as grants:
        with path.open("w") as pipe:
            print(*lines[:2], sep="", end="", file=pipe, flush=True)
            wait_until(lambda _: pending)
            print('0,0,"1\n', *lines[2:], sep="", file=pipe)
        assert pending.pop() == Slot(20479, SLOTS[0].grants[:1])
        wait_until(lambda said: said[1])
    assert pending == [Slot(20479, SLOTS[0].grants[1:]), SLOTS[1]] and grants.refused == 1 and "line 3" in notes[0]


def test_only_a_feeder_may_push_grants_and_only_with_tls_from_another_host(tmp_path):
    def serve(address, tls):
        timetable = open_timetable(Nr.from_table(CELL | {"grants": f"grpc://{address}"}))
        return closing(live_grants.LiveGrants(timetable, tls, notes.append, None, None))

    def push(role):
        tls = Tls.load(tmp_path, Identity(role, role))
        options = [("grpc.enable_http_proxy", 0), *tls.channel_options(Identity("orchestrator", "orchestrator"))]
        with grpc.secure_channel(notes[0].split()[-1], tls.channel_credentials(), options) as channel:
            call = grants_pb2_grpc.GrantServiceStub(channel).PushGrants
            return call.future(grants_pb2.PushGrantsRequest(grants=[{"slot": 1}], last=True), timeout=60).code()

    notes, codes = [], grpc.StatusCode
    with pytest.raises(InputError, match="needs --tls"):
        serve("0.0.0.0:0", None)
    make_certificates(tmp_path, ["bs1"])
    with serve(":0", tmp_path) as grants:
        found = [push(role) for role in ("subscriber", "feeder", "feeder")]
    assert found == [codes.PERMISSION_DENIED, codes.OK, codes.FAILED_PRECONDITION] and grants.refused == 1
