"""Files as editors and spreadsheets save them read like clean ones, or are refused by name."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cfddem.case.particle_file import read_particle_file
from cfddem.case.text import read_text
from cfddem.errors import InputError

CLEAN = "x,y,z,diameter,vx\n0.001,-0.002,0.05,0.0006,1.5\n0.01,0,0.02,0.002,0\n"


def save(directory, content):
    path = directory / "particles.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_text_reads_alike_in_every_unicode_form(tmp_path, encoding, newline):
    text = 'title = "Müller, 5 µm"\nseed = 1\n'
    assert read_text(save(tmp_path, text.replace("\n", newline).encode(encoding))) == text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('seed = 1\r\ntitle = "Müller"'.encode("cp1252"), "line 2: byte 0xfc.*title.*UTF-8"),
        (b"PK\x03\x04rest", "spreadsheet"),
        (b"some text, then \0", "binary"),
    ],
)
def test_what_is_not_text_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_text(save(tmp_path, content))


def test_a_missing_file_and_a_directory_are_refused(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_text(tmp_path / "nothing")
    with pytest.raises(InputError, match="not a regular file"):
        read_text(tmp_path)


SAME_AS_CLEAN = {
    "clean": CLEAN,
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "unicode text": CLEAN.replace(",", "\t").replace(".", ",").encode("utf-16"),
    "code page": ("Größen, in x, y, z\n,,,,\n" + CLEAN).encode("cp1252"),
    "case and padding": CLEAN.upper().replace(",", " , "),
    "numpy": "# " + CLEAN.replace(",", "  "),
    "empty rows and columns": CLEAN.replace("\n", ",,\n") + ",,,,,,\n\n# the end, at last\n",
    "repeated header": CLEAN.replace("0.01,", "x,y,z,diameter,vx\n0.01,"),
    "fortran and dashes": CLEAN.replace("0.0006", "6.0D-04").replace("-0", "\N{MINUS SIGN}0"),
    "quoted commas": 'x,y,z,d,vx\n"0,001","-0,002","0,05","0,0006","1,5"\n"0,01",0,"0,02",2e-3,0',
    "units": "x (mm),Y [cm],z/m,radius_µm,vx in mm/s\n1,-0.2,0.05,300,1500\n10,0,0.02,1000,0",
    "extra columns": (
        ',note,v_x,z,y,x,diameter\n0,"a, b",1.5,0.05,-0.002,0.001,6e-4\n1,,0,0.02,0,0.01,2e-3'
    ),
    "paraview": (
        '"radius","velocity:0","Points:0","Points:1","Points:2"\n'
        "3e-4,1.5,0.001,-0.002,0.05\n1e-3,0,0.01,0,0.02"
    ),
}


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_a_table_reads_like_the_clean_one(tmp_path, form):
    table = read_particle_file(save(tmp_path, SAME_AS_CLEAN[form])).rows()
    np.testing.assert_allclose(table.position, [[0.001, -0.002, 0.05], [0.01, 0, 0.02]], 1e-15)
    np.testing.assert_allclose(table.diameter, [0.0006, 0.002], 1e-15)
    np.testing.assert_allclose(table.velocity, [[1.5, 0, 0], [0, 0, 0]], 1e-15)
    assert not table.angular_velocity.any()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("0,0,0,1\n", "no header.*0,0,0,1"),
        ("x,y,z,diameter\n", "no particles"),
        ("x,y,diamter\n0,0,1", "line 1: no column z or diameter"),
        ("x,y,z,X,d\n0,0,0,0,1", "'x' and 'X' both give x"),
        ("x [in],y,z,d\n0,0,0,1", r"unit of the column 'x \[in\]'"),
        ("x,y,z,d\n0,0,0,0,001", "line 2.*5 values.*semicolons"),
        ("x,y,z,d\n0,0,0,1\n\n0,0,0", "line 4.*3 values"),
        ('x,y,z,d,note\n0,0,0,1,"two\nlines"', "line 3.*quote"),
        ("x,y,z,d\n0,,0,1", "line 2: y is ''"),
        ("x,y,z,d\n0,0,nan,1", "line 2: z is 'nan'"),
        ("x,y,z,d\n0,0,1_0,1", "line 2: z is '1_0'"),
        ("x,y,z,d\n#N/A,0,0,1\n0,0,0,1", "line 2: x is '#N/A'"),
        ("x,y,z,d\n" + "0,0,0,1\n" * 999 + "0,0,0,1 mm", "line 1001: d is '1 mm'"),
        ("x;y;z;d\n0,5;0;0;1\n1.250;0;0;1", "line 2.*'0,5'.*line 3.*'1.250'"),
        ("x;y;z;d [um]\n0;0;0;1,250", "'1,250'.*thousands"),
        ("x,y,z,radius\n0,0,0,-1", "line 2: the radius is -1"),
        ("x,y,z,radius,diameter\n0,0,0,1,1", "line 2.*not half"),
    ],
)
def test_a_faulty_table_is_refused_by_line_and_value(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_particle_file(save(tmp_path, content))


def test_lines_spin_and_ignored_columns_are_reported(tmp_path):
    file = read_particle_file(save(tmp_path, "Beads\nx,y,z,d,mass,wz [rpm]\n\n0,0,0,1,7,60"))
    assert file.rows().line.tolist() == [4]
    assert file.ignored_columns == ("mass",)
    assert file.rows().angular_velocity[0] == pytest.approx([0, 0, 2 * math.pi])


def test_a_long_file_comes_in_pieces_that_make_up_the_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("cfddem.case.table_file._PIECE", 256)
    monkeypatch.setattr("cfddem.case.text._BLOCK", 1000)
    rows = np.random.default_rng(0).random((1024, 5))
    text = "\r\n".join(["x,y,z,d,vy", *(",".join(map(repr, row)) for row in rows.tolist())])
    file = read_particle_file(save(tmp_path, text))
    assert [len(piece.line) for piece in file.pieces()] == [256] * 4
    for part in (slice(0, 0), slice(200, 700), slice(256, 256), slice(512, 1024)):
        assert file.rows(part).position.tolist() == rows[part, :3].tolist()
    assert (file.smallest, file.fastest) == (rows[:, 3].min(), rows[:, 4].max())
    assert [file.low.tolist(), file.count] == [rows[:, :3].min(axis=0).tolist(), 1024]
    assert file.line_of_largest == rows[:, 3].argmax() + 2
    assert file.mean(3) == pytest.approx(np.mean(rows[:, 3] ** 3), rel=1e-14)


def test_a_file_is_parsed_again_only_when_it_changes(tmp_path):
    path = save(tmp_path, CLEAN)
    assert read_particle_file(path) is read_particle_file(path)
    save(tmp_path, CLEAN.replace("1.5", "2.5"))
    assert read_particle_file(path).rows().velocity[0, 0] == 2.5


@settings(derandomize=True, deadline=None, max_examples=50)
@given(
    rows=st.lists(st.lists(st.floats(-1e9, 1e9), min_size=3, max_size=3), min_size=1, max_size=5),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
)
def test_numbers_come_back_exactly(tmp_path_factory, rows, marks):
    separator, decimal = marks
    lines = [["x", "y", "z", "diameter"], *([*map(repr, row), "0.5"] for row in rows)]
    text = "\n".join(separator.join(line) for line in lines).replace(".", decimal)
    table = read_particle_file(save(tmp_path_factory.mktemp("table"), text)).rows()
    assert table.position.tolist() == rows
