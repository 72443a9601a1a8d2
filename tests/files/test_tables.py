import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsisd.errors import InputError
from dsisd.files.positions import read_positions
from dsisd.files.tables import write_csv
from tests.files.writers import refusal


def positions(folder, text, encoding="utf-8"):
    (folder / "antennas.csv").write_bytes(text.encode(encoding))
    return read_positions(folder / "antennas.csv")


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n0.5,-1.25\n2,3\n",
        "0.5,-1.25\r\n2,3",
        "0,5;-1,25\n2;3\n",
        "0,5 -1,25\n  2   3\n",
        "0.5, -1.25\n2, 3\n",
        'x,y\n"0,5","-1,25"\n2,3\n',
        "Array north, 12 May;;\n;;\nName;Y;X\nA;−1,25;0,5\n;;\nB;3;2\n",
        "sep=|\nx|y\n5e-1|-1.25\n2|3\n",
        "# x y\n0.5 -1.25\n# spare\n2 3\n",
        "id\tX (mm)\tY [cm]\tnote\n1\t500\t-125\tleft; low\n2\t2000\t300\n",
        "x (m)  y (m)\n0.5 -1.25\n2 3\n",
        ",x_m,y_m\n0,0.5,-1.25\n1,2,3\n",
        "x,y\ncm,[mm]\n５０,-1250\n200,3000\n",
        "Antennas\nA,0.5,-1.25\nB,2,3\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_positions_as_people_save_them(tmp_path, text, encoding):
    np.testing.assert_allclose(positions(tmp_path, text, encoding), [[0.5, -1.25], [2, 3]])


def test_heights(tmp_path):
    assert positions(tmp_path, "Height,x,y\n3,1,2\n").tolist() == positions(tmp_path, "1,2,3").tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no such table"),
        ("x,y\n", "only the headings"),
        ("x,y\n1,2\n1,n/a\n", "line 3, y: expected a number, found 'n/a'"),
        ("x,y,z\n1,2\n", "line 2, z: expected a number, found an empty cell"),
        ("x,y\n0,5,1,5\n", "Decimal commas"),
        ("0,5,1,5\n", "4 columns and no headings"),
        ("1,0.5,2\n2,0.6,2\n", "3 columns and no headings"),
        ("lat,lon\n48.1,11.5\n", "['lat', 'lon']"),
        ("x (ft),y (ft)\n1,2\n", "in m, cm or mm"),
        ("x,y,x\n1,2,3\n", "one x column"),
        ('x (mm),y (mm)\n"1,250",2\n', "thousands"),
        ("name,x,y\nA,1,2\nTotal,1,2\n", "line 3: expected a position, found a row labelled 'Total'"),
        ("#DIV/0!,1\n2,3\n", "#DIV/0!"),
        ("1,oops\n2,3\n4,5\n", "oops"),
        ("1,\n2,3\n4,5\n", "line 1"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, words):
    message = refusal(positions, tmp_path, text)
    assert "antennas.csv" in message and words in message


@given(st.text('xyz01.,;-e"#\t\n m', max_size=30))
def test_any_text_gives_positions_or_is_refused(tmp_path_factory, text):
    try:
        assert positions(tmp_path_factory.getbasetemp(), text).shape[1] in (2, 3)
    except InputError as error:
        assert "found" in str(error)


def test_written_text_stays_text_and_numbers_stay_numbers(tmp_path):
    risky = ["=1+1", "+1", "-bs", "@SUM(A1)", "\t=1", "007", "1-2", "1E5", "MAR1", "true", "'a"]
    safe = ["bs1", "<script>", 'a,"b"', "mast", "Süd"]
    write_csv(tmp_path / "t.csv", ["name", "x"], [(name, np.float64(-0.5)) for name in risky + safe])
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file))
    assert rows == [["name", "x"], *([f"'{name}", "-0.5"] for name in risky), *([name, "-0.5"] for name in safe)]
