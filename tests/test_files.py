import json

import numpy as np
import pytest
import shapely

from shapes import ShapeFileError, load_shape

VERTICES = [(-1.5, -0.5), (1.25, -0.5), (1.25, 0.75), (0.0, 0.25)]
HOLE = [(0.5, 0.0), (0.75, 0.0), (0.75, 0.25)]


def rows(form="{},{}", vertices=VERTICES):
    return "\n".join(form.format(*vertex, i=i) for i, vertex in enumerate(vertices)) + "\n"


SAME = {
    "bare": rows(),
    "header": "x,y\n" + rows(),
    "title rows": "Room 12, second floor\n\nsurveyed in May,\nX (m),Y (m)\n" + rows(),
    "decimal commas": "sep=;\nx;y\n" + rows("{};{}").replace(".", ","),
    "quoted decimal commas": rows('"{}"|"{}"').replace(".", ",").replace("|", ","),
    "spaces": "# saved by numpy\n" + rows("{:.6e}   {:.6e}"),
    "tabs and empty rows": rows("{}\t{}\t\r\n\t\t\r"),
    "tuples": rows("({}, {}),"),
    "index column": rows("{i},{},{}"),
    "labels": rows("P{i},{},{}"),
    "y before x": "name,y,x\n" + rows("p,{1},{0}"),
    "millimetres in the header": "x [mm],y [mm]\n" + rows(vertices=np.multiply(VERTICES, 1000)),
    "millimetres in a comment": "# units: mm\n" + rows(vertices=np.multiply(VERTICES, 1000)),
    "pandas": ",0,1\n" + rows("{i},{},{}"),
    "a GIS table": f'WKT,id\n"{shapely.Polygon(VERTICES).wkt}",1\n',
    "closed": rows(vertices=VERTICES + VERTICES[:1]),
    "clockwise": rows(vertices=VERTICES[::-1]),
    "typographic minus": rows().replace("-", "\u2212"),
    "footprint": json.dumps(VERTICES),
    "nav2": f'costmap:\n  robot_radius: 0.2\n  footprint: "{json.dumps(VERTICES)}"\n',
    "wkt": "SRID=0;" + shapely.Polygon(VERTICES).wkt.lower(),
}


@pytest.mark.parametrize("name", SAME)
def test_every_spelling_gives_the_same_shape(tmp_path, name):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"):
        if name == "typographic minus" and encoding == "utf-16-be":
            continue  # without a mark, and not starting in ASCII, nothing says that it is UTF-16
        (tmp_path / "room").write_bytes(SAME[name].encode(encoding))
        assert load_shape(tmp_path / "room").geometry.equals(shapely.Polygon(VERTICES)), encoding


def test_holes_strings_and_arrays(tmp_path):
    polygon = shapely.Polygon(VERTICES, [HOLE])
    feature = {"type": "Feature", "geometry": shapely.geometry.mapping(polygon)}
    for text in (polygon.wkt, json.dumps({"type": "FeatureCollection", "features": [feature]})):
        (tmp_path / "room").write_text(text)
        assert load_shape(tmp_path / "room").geometry.equals(polygon)
    np.save(tmp_path / "room.npy", VERTICES)
    for source in (tmp_path / "room.npy", json.dumps(VERTICES)):
        assert load_shape(source).geometry.equals(shapely.Polygon(VERTICES))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("0,0\n1,0\n", "at least 3"),
        ("x,y\n0,0\n1,oops\n1,1\n0,1", "line 3: 'oops'"),
        ("0,O\n1,0\n1,1\n0,1", "line 1: 'O'"),
        ("#DIV/0!,0\n1,0\n1,1\n0,1", "line 1: '#DIV/0!'"),
        ("0,1\n0.0,0.0\n1.0,0.0\n1.0,1.0", "line 1 may be a header"),
        ("0,0\n1,\n1,1\n0,1", "line 2 lacks"),
        ("0,0\nnan,0\n1,1\n0,1", "line 2: 'nan'"),
        ("0,5,0,5\n1,5,0,5\n1,5,1,5", "line 1 has more than two"),
        ("x,y\n0,5,0\n1,5,0\n1,5,1", "line 2 has 3 values"),
        ("0;0\n1.500;0\n1,5;1\n", "line 3.*decimal mark"),
        ("0,0\n1,1\n1,0\n0,1", r"crosses itself at \(0.5, 0.5\).*line 1 and line 3"),
        ("POLYGON ((0 0, 1 0, 1 1", "WKT at line 1"),
        ("LINESTRING (0 0, 1 1)", "encloses nothing"),
        ('{"type": "Polygon",\n"coordinates": [[[0, 0],]]}', "line 2"),
        ('{"type": "Point", "coordinates": [0, 0]}', "no polygon"),
        ('footprint: "[[0,0],[1,0],[1,1]]"\nfootprint: "[[0,0],[2,0],[1,1]]"', "line 2"),
        ("PK\x03\x04", "workbook"),
        ("0,0\n99000,0\n0,99000", "millimetres"),
        pytest.param("{" + '"a":{' * 5000, "nested|line 1", id="deep"),
        pytest.param("0,0\n" * 400_000, "limit of 100,000", id="many"),
        pytest.param("0" * 20_000_001, "limit of 20 MB", id="large"),
    ],
)
def test_a_bad_file_gets_its_cause_and_line(tmp_path, content, cause):
    (tmp_path / "room.csv").write_text(content)
    with pytest.raises(ShapeFileError, match=f"room.csv: .*({cause})"):
        load_shape(tmp_path / "room.csv")


def test_millimetres_get_a_hint_that_works(tmp_path):
    (tmp_path / "body.csv").write_text("0,0\n300,0\n300,200\n0,200")
    with pytest.warns(UserWarning, match="unit='mm'"):
        load_shape(tmp_path / "body.csv")
    assert load_shape(tmp_path / "body.csv", unit="mm").geometry.area == pytest.approx(0.06)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ShapeFileError, match=r"absent\.csv: cannot be read"):
        load_shape(tmp_path / "absent.csv")
