"""Tables as people save them give the same field, or a message that names the problem."""

import numpy as np
import pytest

import mmf_plugin as mmf
from mmf_plugin.files.tables import read_table

COUNTS = {"vertices": 3, "faces": 2}
VECTORS = [[0.5, -1.25, 3], [1234.5, 0.001, -2], [4, 5, 6]]
PLAIN = "0.5,-1.25,3\n1234.5,1e-3,-2\n4,5,6\n"
CONTINENTAL = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, width=3, columns=None):
        path = tmp_path / "field.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, width, COUNTS, columns)

    return read


def with_leading(header, *cells):
    return header + "".join(f"{cell},{line}\n" for cell, line in zip(cells, PLAIN.split(), strict=True))


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.rstrip(),
        *(PLAIN.replace(",", delimiter) for delimiter in [";", "\t", " ", "   ", ", ", " , ", "|"]),
        *(PLAIN.replace("\n", end) for end in ["\r\n", "\r", "\n\n", ",\n", "\n,,\n"]),
        *(f"é,b,c\n{PLAIN}".encode(code) for code in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
        *(CONTINENTAL.replace(";", delimiter) for delimiter in [";", "\t", " "]),
        "sep=;\n" + CONTINENTAL.replace("1234", "1.234"),
        '"0,5","-1,25","3"\n"1234,5","0,001","-2"\n"4","5","6"\n',
        PLAIN.replace("1234.5", '"1,234.5"').replace("-", "\N{MINUS SIGN}"),
        PLAIN.replace("1e", "1.0D"),
        "Wind; run 12, 2024\n\nvx,vy,vz\nm/s,m/s,m/s\n" + PLAIN,
        "Run,12,\n,,\nvx,vy,vz\n" + PLAIN,
        "# vx vy vz\n" + PLAIN.replace(",", " ") + "# the end\n",
        "1 3\n" + PLAIN.replace(",", " "),
        "0,1,2\n" + PLAIN,
        '"wall\nshear x",y,z\n' + PLAIN,
        with_leading(",0,1,2\n", 0, 1, 2),
        with_leading("a,b,c\n", '"1"', '"2"', '"3"'),
        with_leading("", 1, 2, 3),
        with_leading("site,a,b,c\n", "roof", "wall", "vein"),
        with_leading("x,y,z,vx,vy,vz\n", "1,1,1", "2,2,2", "3,3,3"),
        with_leading("Normals:0,Normals:1,Normals:2,p,U:0,U:1,U:2\n", *["0,0,1,7"] * 3),
        "vz (m/s),vx (m/s),vy (m/s)\n3,0.5,-1.25\n-2,1234.5,0.001\n6,4,5\n",
        "vertex,a,b,c\n2,4,5,6\n0,0.5,-1.25,3\n1,1234.5,0.001,-2\n",
    ],
)
def test_vectors_in_any_dress(read, content):
    assert read(content).tolist() == VECTORS


@pytest.mark.parametrize(
    "content",
    ["1.5\n-2\n30.25\n", "LAT\n1,5\n-2\n30,25\n", "1,5\n-2,0\n30,25\n", "id, LAT\n0, 1.5\n1, -2\n2, 30.25\n"],
)
def test_scalars_in_any_dress(read, content):
    assert read(content, width=1).tolist() == [1.5, -2, 30.25]


def test_missing_values_keep_their_rows(read):
    np.testing.assert_array_equal(read("#N/A,2,3\n4,,6\n7,8,NaN\n"), [[np.nan, 2, 3], [4, np.nan, 6], [7, 8, np.nan]])
    with pytest.raises(mmf.FieldError, match="1 row"):
        read("a\n1\n\n\n", width=1)
    with pytest.warns(mmf.MeshWarning, match="1 empty row"):
        np.testing.assert_array_equal(read("a,b,c\n,,\n1,2,3\n"), [[np.nan] * 3, [1, 2, 3]])


def test_columns_are_chosen_by_name_or_number(read):
    content = with_leading("p,a,b,c\n", 7.5, 8, 9)
    assert read(content, columns=["a", "3", "c"]).tolist() == VECTORS
    assert read(content, width=1, columns=["p"]).tolist() == [7.5, 8, 9]
    with pytest.raises(mmf.FieldError, match="'q' does not name"):
        read(content, width=1, columns=["q"])


@pytest.mark.parametrize(
    ("content", "width", "message"),
    [
        (PLAIN + PLAIN, 3, "6 rows .* 3 vertices and 2 faces"),
        ("1,2\n3,4\n5,6\n", 3, "3D vectors"),
        ("id,u,v\n0,1,2\n1,3,4\n2,5,6\n", 3, "3D vectors"),
        (with_leading("p,a,b,c\n", 7, 8, 9), 3, r"\(p, a, b, c\).*--columns"),
        (PLAIN.replace("-2", "high"), 3, "'high' on line 2"),
        (PLAIN.replace("0.5", "about 0.5"), 3, "'about 0.5' on line 1"),
        ("LAT\n#DIV/0!\n2\n3\n", 1, "'#DIV/0!' on line 2"),
        (PLAIN[:-3], 3, "line 3 has 2 cells"),
        ("1,234;2;3\n4;5,678;6\n7;8;9\n", 3, "'1,234' on line 1 may mark decimals or thousands"),
        ("1,5;2;3\n4;5.5;6\n7;8;9\n", 3, "'1,5' on line 1 has a decimal comma and '5.5' on line 2"),
        ("0,10\n1,20\n2,40\n", 1, "one number, or a row number and a value"),
        ("id,a\n5,1\n3,2\n9,3\n", 1, "out of order"),
        ("1\n\n3\n", 1, "with and without its 1 empty row"),
        ("vx,vy,vz\n", 3, "no numbers"),
        ("", 3, "no numbers"),
        (b"PK\x03\x04", 3, "save the values as CSV"),
    ],
)
def test_the_message_names_the_problem(read, content, width, message):
    with pytest.raises(mmf.FieldError, match=message):
        read(content, width)


def test_npy_loads_whole_or_not_at_all(tmp_path):
    path = tmp_path / "field.npy"
    np.save(path, VECTORS)
    assert read_table(path, 3, COUNTS).tolist() == VECTORS
    content = path.read_bytes()
    lying = content.replace(b"(3, 3), }" + b" " * 11, b"(300000000000, 3), }")
    for damaged in [lying, *(content[:cut] for cut in range(len(content)))]:
        path.write_bytes(damaged)
        with pytest.raises(mmf.FieldError, match="cut short"):
            read_table(path, 3, COUNTS)
    np.save(path, np.array([None, 1, 2]))
    with pytest.raises(mmf.FieldError, match="not an array of numbers"):
        read_table(path, 1, COUNTS)


def test_a_real_face_field_with_a_count_line(data):
    path = data / "rocker-arm2500.rawfield"
    found = read_table(path, 3, {"vertices": 2500, "faces": 5000})
    np.testing.assert_array_equal(found, np.loadtxt(path, skiprows=1))
