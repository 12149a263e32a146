"""Tables as people save them give the same field, or a message that names the problem."""

import unicodedata

import numpy as np
import pandas
import pytest

import mmf_plugin as mmf
from mmf_plugin.files.tables import read_samples, read_table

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


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", ["débit", "Größe", "T (°C)", "µ", "a_" * 50])
def test_a_columns_name_is_the_same_in_any_encoding(read, name, encoding):
    wanted = unicodedata.normalize("NFKC", name)
    assert read(f"p,{name}\n0.5,1\n0.5,2\n0.5,4\n".encode(encoding), 1, [wanted]).tolist() == [1, 2, 4]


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


RNG = np.random.default_rng(0)
PLACES = RNG.normal(size=(1200, 3))
WIND = RNG.normal(size=(1200, 3)).round(6)
SHUFFLE = RNG.permutation(1200)


def frame(**more):
    return pandas.DataFrame(WIND, columns=["vx", "vy", "vz"]).assign(**more)


def read_wind(path, **keywords):
    return read_table(path, 3, {"vertices": 1200}, **keywords)


@pytest.mark.parametrize(
    "name",
    [
        "",
        "index",
        "Unnamed: 0",
        "level_0",
        "...1",
        "i",
        "#",
        "Point ID",
        "vtkOriginalPointIds",
        "nodenumber",
        "NodeID",
        "vid",
    ],
)
@pytest.mark.parametrize("start", [0, 1, 1001])
def test_any_usual_index_undoes_a_sorting(tmp_path, name, start):
    table = frame()
    table.index += start
    table.sort_values("vx").to_csv(tmp_path / "a.csv", index_label=name)
    np.testing.assert_array_equal(read_wind(tmp_path / "a.csv"), WIND)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: frame().iloc[SHUFFLE].to_csv(path, header=False),
        lambda path: frame().iloc[SHUFFLE].to_csv(path, index_label=False),
        lambda path: frame().iloc[SHUFFLE].to_csv(path, sep=";", decimal=","),
        lambda path: pandas.DataFrame(WIND).iloc[SHUFFLE].to_csv(path),
        lambda path: frame().iloc[SHUFFLE].reset_index().to_csv(path),
        lambda path: frame(node=range(1200)).set_axis(SHUFFLE).to_csv(path),
        lambda path: frame(id=[f"{k:,}" for k in range(1200)]).iloc[SHUFFLE].to_csv(path, index=False),
        lambda path: frame(id=np.arange(1200.0)).iloc[SHUFFLE].to_csv(path, index=False),
        lambda path: np.savetxt(path, np.c_[range(1200), WIND][SHUFFLE]),
    ],
    ids=["no header", "R", "continental", "unnamed", "reset", "stale index", "thousands", "reals", "savetxt"],
)
def test_sorted_tables_as_programs_write_them(tmp_path, write):
    write(tmp_path / "a.csv")
    np.testing.assert_array_equal(read_wind(tmp_path / "a.csv"), WIND)


def test_an_unnamed_index_is_known_in_any_place_and_is_never_a_component(tmp_path):
    frame(**{"": range(1200)}).iloc[SHUFFLE].to_csv(tmp_path / "a.csv", index=False)
    np.testing.assert_array_equal(read_wind(tmp_path / "a.csv"), WIND)
    frame()[["vx", "vy"]].to_csv(tmp_path / "a.csv")
    with pytest.raises(mmf.FieldError, match="needs 3D vectors"):
        read_wind(tmp_path / "a.csv")


def test_positions_undo_a_sorting_and_go_before_another_meshs_numbers(tmp_path):
    points = {f"Points:{k}": PLACES[:, k].round(4) for k in range(3)}
    frame(**points, vtkOriginalPointIds=SHUFFLE).sort_values("vy").to_csv(tmp_path / "a.csv", index=False)
    np.testing.assert_array_equal(read_wind(tmp_path / "a.csv", places={"vertices": PLACES}), WIND)
    frame(**points).to_csv(tmp_path / "a.csv", index=False)
    np.testing.assert_array_equal(read_wind(tmp_path / "a.csv", places={"vertices": 1000 * PLACES}), WIND)


def test_numbers_that_may_or_may_not_be_an_index_are_never_taken_silently(tmp_path):
    frame(rank=SHUFFLE).to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(mmf.MeshWarning, match="column rank looks like row numbers"):
        np.testing.assert_array_equal(read_wind(tmp_path / "a.csv"), WIND)
    frame(node=SHUFFLE, vertex=SHUFFLE[::-1]).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(mmf.FieldError, match="node, vertex number the rows differently"):
        read_wind(tmp_path / "a.csv")


@pytest.fixture
def samples(tmp_path):
    def samples(content, columns=None):
        (tmp_path / "a.csv").write_text(content)
        return read_samples(tmp_path / "a.csv", columns)

    return samples


def rows(header, *cells):
    return f"{header}\n0.5,0,0,{cells[0]}\n0,1.5,0,{cells[1]}\n".lstrip()


@pytest.mark.parametrize(
    ("content", "columns", "values", "name", "times"),
    [
        (rows("x,y,z,LAT (ms)", 7, "NA"), None, [7, np.nan], "lat", None),
        (rows("", 7, 8), None, [7, 8], "", None),
        (rows("0,1,2,3", 7, 8), None, [7, 8], "", None),
        (rows("X,Y,Z,time", 7, 8), None, [7, 8], "time", None),
        (rows("x,y,z,id,name,v", "9,A1,7", "3,A2,8"), None, [7, 8], "v", None),
        (rows("x,y,z,vz,vx,vy", "3,1,2", "6,4,5"), None, [[1, 2, 3], [4, 5, 6]], "v", None),
        (rows("", "1,2,3", "4,5,6"), None, [[1, 2, 3], [4, 5, 6]], "", None),
        (
            rows("Points_0,Points_1,Points_2,Time,U_0,U_1,U_2,U_Magnitude", "0,1,2,3,9", "0,4,5,6,9"),
            None,
            [[1, 2, 3], [4, 5, 6]],
            "u",
            None,
        ),
        (rows("x,y,z,p_10,p_2", "1,2", "3,4"), None, [[2, 4], [1, 3]], "p", [2, 10]),
        (rows("x,y,z,t0,t1,t2", "1,2,3", "4,5,6"), None, [[1, 4], [2, 5], [3, 6]], "t", [0, 1, 2]),
        (rows("x,y,z,0.0,0.5", "1,2", "3,4"), None, [[1, 3], [2, 4]], "", [0, 0.5]),
        (
            rows("x,y,z,w_0_x,w_0_y,w_0_z,w_1_x,w_1_y,w_1_z", "1,1,1,2,2,2", "3,3,3,4,4,4"),
            None,
            np.repeat([[[1], [3]], [[2], [4]]], 3, axis=2),
            "w",
            [0, 1],
        ),
        (rows("x,y,z,t,p", "2,1", "2,2") + "0,1.5,0,1,3\n", None, [[np.nan, 3], [1, 2]], "p", [1, 2]),
        (rows("x,y,z,time,p", "0,7", "1,8"), ["p"], [7, 8], "p", None),
        (rows("x,y,z,time,p", "0,7", "1,8"), ["time"], [0, 1], "time", None),
        (rows("x,y,z,time,p", "0,7", "1,8"), ["time", "p"], [[7, np.nan], [np.nan, 8]], "p", [0, 1]),
        ("Ward 3,,,,\n,,,,\nsite,x,y,z,p\nA,0.5,0,0,7\nB,0,1.5,0,8\n", None, [7, 8], "p", None),
        (rows("x,y,z,a,b", "1,2", "3,4"), ["b"], [2, 4], "b", None),
        (rows("a,b,c,d,e", "1,2", "3,4"), ["a", "b", "3", "e"], [2, 4], "e", None),
    ],
    ids=range(19),
)
def test_samples_of_every_shape(samples, content, columns, values, name, times):
    found = samples(content, columns)
    assert found.points.tolist() == [[0.5, 0, 0], [0, 1.5, 0]]
    np.testing.assert_equal((found.values, found.name, found.times), (np.array(values), name, times))
    assert found.values.shape == np.shape(values)


def test_samples_in_an_array(tmp_path):
    np.save(tmp_path / "a.npy", np.c_[PLACES, WIND])
    found = read_samples(tmp_path / "a.npy")
    np.testing.assert_equal((found.points, found.values), (PLACES, WIND))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (rows("x,y,z,lat,volts,ohms", "1,2,3", "4,5,6"), r"\(lat, volts, ohms\).*--columns"),
        (rows("lon,lat,height,p", 1, 2), "are x, y and z"),
        (rows("x,y,z,time,p", "0,7", "1,8"), "column time may be values or the steps of a series"),
        ("x,y,z\n1,2,3\n", "no values"),
        ("site,x,y,z,p\nA,1,2,3,4\nTotal,1,2,3,4\n", "line 3 is labelled 'Total'"),
        ("x,y,z,p\n1,2,3,4\n1,,3,4\n", "line 3 has no position"),
        ("x,y,z,t,p\n1,2,3,0,4\n1,2,3,1,4\n1,2,3,1,5\n", "line 4 repeats"),
    ],
)
def test_samples_that_could_mean_two_things_are_refused(samples, content, message):
    with pytest.raises(mmf.FieldError, match=message):
        samples(content)
