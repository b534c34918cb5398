"""Given points from tables, as spreadsheets and geostatistical programs save them."""

import pytest
import torch

from texmgrf import InputError
from texmgrf.labels.files.matching import given_levels
from texmgrf.labels.files.placement import Placement
from texmgrf.labels.legend import Legend

LEGEND = Legend(torch.tensor([[0.0], [1.0]]), torch.tensor([3, 7]))
WORLD = Placement((0.1, 50, 25), "m", origin=(-1500, 6_400_000, 512_000))


@pytest.fixture
def points(tmp_path):
    def read(text, sides=(4, 5, 6), encoding="utf-8", name="wells.csv", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        levels = given_levels(tmp_path / name, LEGEND, sides=sides, **options)
        assert levels.shape == sides
        return {tuple(at): int(levels[tuple(at)]) for at in (levels < 2).nonzero().tolist()}

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("x,y,z,label\n5,0,2,7\n1,4,3,3\n", "utf-8"),
        ("Facies;Z;X;Y\r\n7,0;2,5;5,5;0,5\r\n3;3;1;4\r\n;;;\r\n", "utf-8-sig"),
        ("sep=;\nWell;X (m);Y [m];Depth;Fazies\nSüd, 1;5;0;2;7\nSüd, 2;1;4;3;3", "cp1252"),
        ("x\ty\tz\tphi\tcode\r\n5\t0\t2\t\t7\r\n1\t4\t3\t.2\t3\r\n0\t0\t0\t.1\t\r\n", "utf-16"),
        ('Logs,,,\r"X","Y","Z","rock"\r"5,5",0,2,7\r\r1, 4, 3, 3,\r0,0,0,-1\r0,0,1,#N/A', "ascii"),
        (",x,y,z,rock\n0,5.0,0.0,2.0,7.0\n1,1.0,4.0,3.0,3.0\n2,1.0,4.0,3.0,3.0\n", "ascii"),
        ("x   y  z  facies\n 5  0  2  7\n 1  4  3  3\n", "ascii"),
    ],
)
def test_a_table_is_read_however_it_was_saved(text, encoding, points):
    assert points(text, encoding=encoding) == {(2, 0, 5): 1, (3, 4, 1): 0}


def test_a_gslib_file_of_points_is_a_table(points):
    text = "wells of 2020, 2021\n4\nX\nY\nZ\nfacies\n5.5 0.5 0.5 7\n1 1 0 -999\n"
    assert points(text, (5, 6), name="wells.dat") == {(0, 5): 1}


def test_a_coordinate_is_never_a_mark_of_no_data(points):
    deep = Placement((1, 1, 1), "m", origin=(-1000, 0, 0))
    text = "wells\n4\nx\ny\nz\nfacies\n0 0 -999 3\n"
    assert points(text, name="wells.gslib", placement=deep) == {(1, 0, 0): 0}


def test_with_an_origin_a_log_is_in_lengths_and_each_cell_takes_its_commonest_label(points):
    log = zip(["-1499,7", "-1499,68", "-1499,62", "-1499,99"], "7377", strict=True)
    text = "x;y;z;facies\n" + "".join(f"512149,9;6400050;{z};{label}\n" for z, label in log)
    assert points(text, placement=WORLD) == {(3, 1, 5): 1, (0, 1, 5): 1}


@pytest.mark.parametrize(
    ("rows", "options", "hint"),
    [
        ("6,0,0,7", {}, r"Row 2 .* x = 6, outside the grid, which has 0 <= x < 6"),
        ("0,0,-0.5,7", {}, "z = -0.5, outside"),
        ("0,0,1,7", {"sides": (5, 6)}, "z = 1, outside"),
        ("0,0,0,7", {"placement": WORLD}, "-1500 <= z < -1499.6"),
        ("1.3,0,0,7", {"placement": WORLD._replace(origin=None)}, "add .origin="),
        ("0,0,0,7\n\n0,0,1,4", {}, "Row 4 .* label 4, .* 3, 7"),
        ("0,0,0,7\n0,0,0,3", {}, "another label"),
        ("0,0,0,sand", {}, "'sand'"),
        ("0,,0,7", {}, "give a number"),
        ("0,nan,0,7", {}, "has no y"),
        ('"1,234",0,0,7', {}, "thousands"),
        ("0,5,0,0,7", {}, "decimal commas"),
        ("0,0,0,4", {"free": 4}, "no point"),
        ("0,0,0,7", {"sides": None}, "give size"),
    ],
)
def test_a_wrong_row_is_named(rows, options, hint, points):
    with pytest.raises(InputError, match=hint):
        points(f"x,y,z,label\n{rows}\n", **options)


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("1,2,3,7\n", "no header"),
        ("x,y,label\n1,2,7\n", "has no z"),
        ("x,y,z,a,b\n1,2,3,7,7\n", "not clear which"),
    ],
)
def test_unclear_columns_are_refused(text, hint, points):
    with pytest.raises(InputError, match=hint):
        points(text)
