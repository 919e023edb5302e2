import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import shapely
from PIL import Image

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
    "units in words": "Units in mm\n" + rows(vertices=np.multiply(VERTICES, 1000)),
    "a sentence": "// all lengths are in centimetres\n" + rows(vertices=np.multiply(VERTICES, 100)),
    "no statement": "# unit in the corner, 5 cm from the door, at 2 m/s\n" + rows(),
    "long headings": "X coordinate (cm);x error;Y coordinate (cm)\n"
    + rows("{};0;{}", np.multiply(VERTICES, 100)),
    "a unit over WKT": "units: cm\n" + shapely.Polygon(np.multiply(VERTICES, 100)).wkt,
    "a unit in GeoJSON": json.dumps(
        {"units": "mm", **shapely.Polygon(np.multiply(VERTICES, 1000)).__geo_interface__}
    ),
    "old WKT in a comment": (
        f"# POLYGON ((0 0, 5 0, 5 5, 0 0))\n{shapely.Polygon(VERTICES).wkt} -- new"
    ),
    "a collection": f"GEOMETRYCOLLECTION (POINT (9 9), {shapely.Polygon(VERTICES).wkt})",
    "a block list": "footprint:\n"
    + rows("  - [{}, {}]  # a corner")
    + "#footprint: [[0,0],[1,0],[1,1]]",
    "TEB": (
        "Teb:\n\tfootprint_model.type: polygon\n\tfootprint_model.vertices: "
        f"'{json.dumps(VERTICES)}'"
    ),
    "an alias": f"a: &a {{footprint: {json.dumps(VERTICES)}}}\nb: {{<<: *a, turn: !degrees 9}}",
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
        ("units: px\n0,0\n1,0\n1,1", "states the unit 'px'"),
        ("units: furlongs\n0,0\n1,0\n1,1", "states the unit 'furlongs'"),
        ("# in mm\nx (cm),y (cm)\n0,0\n1,0\n1,1", "different units"),
        (
            "a:\n  robot_radius: 0.4\nb:\n  footprint: [[0,0],[1,0],[1,1]]",
            r"a line 2 \(radius 0.4.*b line 4",
        ),
        ("robot_radius: $(arg radius)", "line 1.*not a number.*launch file"),
        ("footprint_model: {type: line}", "no area"),
        ("footprint_model: {type: circular}", "lacks 'radius'"),
        ("footprint: [[0, 0], [1, 0]\nb: 1", "line 2: it is not valid YAML"),
        ("max_speed: 1\nmin_speed: 0\nrate: 5", "YAML, but sets no footprint"),
        ("image: absent.pgm\nresolution: 1\norigin: [0, 0, 0]\nfree_thresh: 0.2", "absent.pgm"),
        ("image: a.pgm\nresolution: 1", "needs origin and free_thresh"),
        ('<?xml version="1.0"?>\n<svg></svg>', "SVG"),
        ("  0\nSECTION\n  2\nENTITIES", "DXF"),
        ('<robot name="a"></robot>', "URDF"),
        ("%PDF-1.4", "PDF"),
        ("P1 2 2 0 0 0 0", "needs its scale"),
        ("footprint: &a [*a]", "holds itself"),
        pytest.param("GEOMETRYCOLLECTION (" * 9999 + "POINT (0 0)", "nested", id="deep WKT"),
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


def loaded(tmp_path, text, **options):
    (tmp_path / "file").write_text(text)
    return load_shape(tmp_path / "file", **options)


BOX = "[[0.2, 0.1], [0.2, -0.1], [-0.2, -0.1], [-0.2, 0.1]]"


@pytest.mark.parametrize(
    ("text", "options", "bounds"),
    [
        (f"footprint: '{BOX}'\nfootprint_padding: 0.1", {}, (-0.3, -0.2, 0.3, 0.2)),
        ("robot_radius: 0.2\nfootprint: '[]'", {}, (-0.2, -0.2, 0.2, 0.2)),
        ("robot_radius: 0.2\nfootprint_padding: 0.05", {}, (-0.25, -0.25, 0.25, 0.25)),
        (
            f"footprint: {BOX}\nlocal: {{footprint_padding: 0.1}}",
            {"choose": "local"},
            (-0.3, -0.2, 0.3, 0.2),
        ),
        (
            f"a: {{robot_radius: 1}}\nb: {{ros__parameters: {{footprint: {BOX}}}}}",
            {"choose": "a"},
            (-1, -1, 1, 1),
        ),
        (
            (
                "footprint_model: "
                "{type: two_circles, front_offset: .2, front_radius: .1, "
                "rear_offset: .1, rear_radius: .3}"
            ),
            {},
            (-0.4, -0.3, 0.3, 0.3),
        ),
    ],
)
def test_ros_parameters_give_the_body_that_their_program_would_use(tmp_path, text, options, bounds):
    assert loaded(tmp_path, text, **options).geometry.bounds == pytest.approx(bounds, abs=1e-5)


def test_what_may_not_be_meant_gets_a_warning(tmp_path):
    room, post = shapely.box(-1, -1, 1, 1), shapely.box(0, 0, 0.2, 0.2)
    for text, doubt in (
        (f"{room.wkt}\n{post.wkt}", "polygon 2 lies inside polygon 1"),
        (f"{room.wkt}\nLINESTRING (0 0, 1 1)", "line.* left out"),
        (shapely.to_geojson(shapely.box(10.0001, 50.0001, 10.0004, 50.0003)), "longitudes"),
    ):
        with pytest.warns(UserWarning, match=doubt):
            loaded(tmp_path, text)
    assert loaded(tmp_path, f"{room.wkt}\n{post.wkt}", choose="polygon 2").geometry.equals(post)


GREYS = np.array([[254, 205, 0], [255, 230, 40]], np.uint8)


@pytest.mark.parametrize(
    ("settings", "cells"),
    [
        ("free_thresh: 0.196", [(0, 1), (0, 0), (1, 0)]),
        ("free_thresh: 0.25\nmode: scale", [(0, 1), (1, 1), (0, 0), (1, 0)]),
        ("free_thresh: 0.196\nnegate: true", [(2, 1), (2, 0)]),
        ("free_thresh: 0.196\nmode: raw", [(2, 1)]),
    ],
)
@pytest.mark.parametrize("ending", ["pgm", "png"])
def test_a_map_is_free_where_map_server_says(tmp_path, settings, cells, ending):
    Image.fromarray(GREYS).save(tmp_path / f"m.{ending}")
    text = (
        f"image: m.{ending}\nresolution: 0.5\norigin: [1, 2, {np.pi / 2}]\noccupied_thresh: 0.65\n"
    )
    free = loaded(tmp_path, text + settings)
    assert free.geometry.area == pytest.approx(0.25 * len(cells))
    assert free.contains(
        [(1 - 0.5 * (row + 0.5), 2 + 0.5 * (column + 0.5)) for column, row in cells]
    ).all()


def test_a_row_of_units_is_read_and_units_in_cells_are_named(tmp_path):
    triangle = loaded(tmp_path, "x,y\n[cm],[cm]\n0,0\n200,0\n0,100")
    assert triangle.geometry.area == pytest.approx(1)
    with pytest.raises(ShapeFileError, match="'0 mm' is not a number"):
        loaded(tmp_path, "x,y\n0 mm,0 mm\n200 mm,0 mm\n0 mm,100 mm")


def test_grey_that_a_threshold_makes_free_gets_a_warning(tmp_path):
    Image.fromarray(np.array([[254, 205, 0]], np.uint8)).save(tmp_path / "m.pgm")
    with pytest.warns(UserWarning, match="unexplored"):
        free = loaded(tmp_path, "image: m.pgm\nresolution: 1\norigin: [0, 0, 0]\nfree_thresh: 0.25")
    assert free.geometry.area == 2


def test_a_picture_is_free_exactly_where_it_is_white_and_opaque(tmp_path, cli):
    white = np.random.default_rng(0).random((40, 60)) < 0.7
    pixels = np.full((40, 60, 4), 255, np.uint8)
    pixels[~white, :3], pixels[:5, :, 3] = 0, 0
    Image.fromarray(pixels).save(tmp_path / "room.png")
    room, (row, column) = load_shape(tmp_path / "room.png", scale=0.05), np.indices(white.shape)
    assert (
        room.contains(np.stack([column - 29.5, 19.5 - row], -1) * 0.05) == white & (row >= 5)
    ).all()
    assert room.geometry.area == pytest.approx(white[5:].sum() * 0.05**2)
    status, text = cli("show", "room.png", "--scale", 0.05)
    assert (status, "3 x 1.75 m" in text, Image.open("room-as-read.png").width > 800) == (
        0,
        True,
        True,
    )


def test_a_map_with_too_many_specks_loses_some_and_gains_no_free_space(tmp_path, monkeypatch):
    monkeypatch.setattr("shapes.formats.pictures.MOST_VERTICES", 400)
    white = np.random.default_rng(0).random((50, 50)) < 0.3
    white[10:40, 10:40] = True
    Image.fromarray(white).save(tmp_path / "room.png")
    room, (row, column) = load_shape(tmp_path / "room.png", scale=1), np.indices(white.shape)
    free = room.contains(np.stack([column - 24.5, 24.5 - row], -1))
    assert free[10:40, 10:40].all()
    assert free.sum() == (free & white).sum() < white.sum()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="caps the memory with setrlimit")
def test_bombs_are_refused_within_a_cap_on_memory_and_time(tmp_path):
    levels = "".join(f"k{n}: &k{n} [{f'*k{n - 1}, ' * 9}]\n" for n in range(1, 12))
    (tmp_path / "list.yaml").write_text(f"k0: &k0 [1, 2]\n{levels}footprint: *k11")
    merges = "".join(
        f"k{n}: &k{n} {{a: *k{n - 1}, b: *k{n - 1}, c: *k{n - 1}}}\n" for n in range(1, 40)
    )
    (tmp_path / "maps.yaml").write_text(f"k0: &k0 {{x: 1}}\n{merges}robot_radius: 1")
    (tmp_path / "huge.pgm").write_bytes(b"P5 60000 60000 255 ")
    Image.new("1", (7000, 7000)).save(tmp_path / "large.png")
    code = """if True:
        import pathlib, resource, shapes
        resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9))
        resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
        for file in pathlib.Path().iterdir():
            try: shapes.load_shape(file, scale=None if file.suffix == ".yaml" else 1)
            except shapes.ShapeFileError as error: print(error)
    """
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout.count("more than the limit") == 4, done.stderr


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damaged_files_load_or_are_refused_and_never_crash(tmp_path):
    random, bits, loads = (
        np.random.default_rng(0),
        [*"[]{}(),;:#\"'\n\t-.e0 &*<|", "1e999", "nan", "units: ", "null"],
        0,
    )
    for text in list(SAME.values()) * 25:
        for at in random.integers(len(text), size=random.integers(1, 4)):
            text = (
                text[:at]
                + str(random.choice(bits)) * int(random.integers(2))
                + text[at + random.integers(3) :]
            )
        (tmp_path / "file").write_bytes(text.encode())
        with contextlib.suppress(ShapeFileError):
            loads += load_shape(tmp_path / "file").geometry.is_valid
    assert 100 < loads < 600
