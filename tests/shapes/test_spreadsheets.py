"""A spreadsheet's summaries and error cells are never a vertex or a header in silence."""

import warnings

import pytest

from shapes import ShapeError, load_shape

NAMED = "name,x,y\nA,2,1\nB,0,1\nC,0,0\nD,2,0\n"


def load(tmp_path, text):
    (tmp_path / "room.csv").write_text(text, encoding="utf-8")
    return load_shape(tmp_path / "room.csv")


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (NAMED + "Total,4,2\n", 6),
        (NAMED + "Average:,1,0.5\n", 6),
        (NAMED.replace(",", ";") + "Summe;4;2\n", 6),
        ("#REF!,#REF!\n2,0\n2,1\n0,1\n", 1),
        ("x,y\n#N/A,#N/A\n2,0\n2,1\n0,1\n", 2),
        ("n/a,n/a\n2,0\n2,1\n0,1\n", 1),
        ("A;#NV;#NV\nB;2;0\nC;2;1\nD;0;1\n", 1),
        ("NaN\tNaN\n2\t0\n2\t1\n0\t1\n", 1),
    ],
)
def test_the_row_is_named(tmp_path, text, line):
    with pytest.raises(ShapeError, match=f"line {line}"):
        load(tmp_path, text)


@pytest.mark.parametrize("text", [NAMED + "Yhteensä,4,2\n", "2,1\n0,1\n0,0\n2,0\n4,2\n"])
def test_a_row_that_adds_up_as_a_total_is_warned_of(tmp_path, text):
    with pytest.warns(UserWarning, match="is the sum of the other rows"):
        load(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    ["0,1\n0,0\n1,0\n1,1\n", "### room ###\nx,y,a,b\n0,1,n/a,n/a\n0,0,,\n1,0,,\n1,1,,\n"],
)
def test_an_ordinary_square_is_left_alone(tmp_path, text):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert load(tmp_path, text).geometry.area == 1
