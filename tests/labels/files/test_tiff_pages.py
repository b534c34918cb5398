"""A TIFF is read by its stored values, and by the axes and voids that it declares."""

import numpy as np
import pytest
import tifffile

from tests.labels.files.helpers import COLORS, blocks, read
from texmgrf import InputError
from texmgrf.cli.owners import Owner
from texmgrf.cli.results import staged
from texmgrf.io.reading import companion_files, read_picture
from texmgrf.labels.files.holes import LabelFile
from texmgrf.support.files import WriteError

LEVELS = blocks()
STACK = blocks(2, shape=(6, 16, 24))
GRAY = {"photometric": "minisblack"}
VOID = np.arange(24) < 8 * np.ones((16, 1))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True},
        {"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}},
        {"imagej": True, "metadata": {"axes": "TYX"}},
        {"ome": True, "metadata": {"axes": "ZYX"}},
        {"metadata": None, "byteorder": ">", "compression": "zlib"},
        {"volumetric": True, "tile": (16, 16, 16), "compression": "zlib"},
        {"planarconfig": "separate", "metadata": None},
    ],
)
@pytest.mark.parametrize("photometric", ["minisblack", "miniswhite"])
@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_a_stack_in_any_layout_and_polarity(dtype, photometric, options, path):
    tifffile.imwrite(path, STACK.astype(dtype), photometric=photometric, **options)
    legend, levels = read(path)
    assert legend.labels.tolist() == [0, 1]
    assert np.array_equal(levels, STACK)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_many_bands_are_slices(compression, path):
    bands = np.moveaxis(STACK, 0, 2)
    tifffile.imwrite(path, bands, planarconfig="contig", compression=compression, **GRAY)
    assert np.array_equal(read(path)[1], STACK)


def test_slices_that_were_appended_one_by_one(path):
    for plane in STACK[:3]:
        tifffile.imwrite(path, plane, append=True)
    assert np.array_equal(read(path)[1], STACK[:3])


@pytest.mark.parametrize("bits", [1, 2, 4, 12])
def test_any_depth_keeps_its_values(bits, path):
    tifffile.imwrite(path, STACK[0].astype("u2" if bits > 8 else "u1"), bitspersample=bits)
    assert read(path)[0].labels.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (STACK[:2], {"imagej": True, "metadata": {"axes": "CYX"}}, "2 channels or bands"),
        (STACK[:3], {"planarconfig": "separate", "metadata": None, **GRAY}, "3 channels or bands"),
        (STACK[:3] * 255, {"planarconfig": "separate", "photometric": "rgb"}, "3 channels"),
        (np.moveaxis(STACK[:3], 0, 2), {"metadata": None}, "If the bands are slices"),
        (STACK.reshape(3, 2, 16, 24), {"imagej": True}, "one channel at one time"),
    ],
)
def test_what_may_be_channels_is_refused(values, options, message, path):
    tifffile.imwrite(path, values, **options)
    with pytest.raises(InputError, match=message):
        read(path)


@pytest.mark.parametrize(
    ("values", "void", "options"),
    [
        (COLORS[LEVELS], 255, {}),
        (LEVELS.astype("u2"), 4095, {"bitspersample": 12}),
        (LEVELS.astype("i2"), -9999, {}),
        (LEVELS.astype("f4"), np.finfo("f4").min, {"photometric": "miniswhite"}),
    ],
)
def test_no_data_is_no_label(values, void, options, path):
    values = values.copy()
    values[VOID] = void
    tifffile.imwrite(path, values, extratags=[(42113, "s", 0, str(void))], **options)
    legend, levels = read(path)
    assert np.array_equal(levels[0] == legend.levels, VOID)


def test_a_mask_and_an_overview_are_no_slices(path):
    with tifffile.TiffWriter(path) as file:
        file.write(LEVELS, metadata=None)
        file.write(~VOID, subfiletype=4, photometric="mask", metadata=None)
        file.write(LEVELS[::2, ::2], subfiletype=1, metadata=None)
    assert np.array_equal(read(path)[1], [np.where(VOID, 3, LEVELS)])


@pytest.mark.parametrize("steps", [(1, 2, 4), (2, 1)])
@pytest.mark.parametrize("is_marked", [False, True])
def test_a_pyramid_is_its_largest_page(steps, is_marked, path, caplog):
    with tifffile.TiffWriter(path) as file:
        for step in steps:
            kind = int(is_marked and step > 1)
            file.write(LEVELS[::step, ::step], subfiletype=kind, metadata=None)
    assert np.array_equal(read(path)[1], [LEVELS])
    assert ("Leaving out" in caplog.text) != is_marked
    if is_marked:
        assert np.array_equal(read_picture(path).samples[..., 0], LEVELS)


@pytest.mark.parametrize(
    ("values", "axes", "side", "message"),
    [
        (np.stack([STACK] * 2), "CZYX", 1, "one channel at one time"),
        (STACK[:2], "ZYX", 1, "2 series that differ"),
        (STACK, "ZYX", 5, "2 series that differ"),
        (STACK, "ZYX", 1, None),
    ],
)
def test_a_second_series_must_be_like_the_first(values, axes, side, message, path):
    with tifffile.TiffWriter(path, ome=True) as file:
        file.write(STACK, metadata={"axes": "ZYX", "PhysicalSizeX": 1, "PhysicalSizeY": 1})
        file.write(values, metadata={"axes": axes, "PhysicalSizeX": side, "PhysicalSizeY": side})
    if message is None:
        assert np.array_equal(read(path)[1], [*STACK, *STACK])
    else:
        with pytest.raises(InputError, match=message):
            read(path)


def test_ome_slices_in_files_of_their_own(tmp_path):
    depth, height, width = STACK.shape
    places = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="{z}.tif">id{z}</UUID>'
        "</TiffData>"
        for z in range(depth)
    )
    pixels = (
        f'<Pixels DimensionOrder="XYZCT" Type="uint8" SizeX="{width}" SizeY="{height}" '
        f'SizeZ="{depth}" SizeC="1" SizeT="1" PhysicalSizeX="2" PhysicalSizeY="2">{places}</Pixels>'
    )
    for z, plane in enumerate(STACK):
        text = f'<?xml version="1.0"?><OME UUID="id{z}"><Image>{pixels}</Image></OME>'
        tifffile.imwrite(tmp_path / f"{z}.tif", plane, description=text, metadata=None)
    for source in (tmp_path, tmp_path / "3.tif"):
        legend, levels = read(source)
        assert np.array_equal(levels, STACK)
        assert legend.voxel_size == [2, 2, 2]
    run = staged(Owner("synthesize"), tmp_path, [tmp_path / "3.tif"], named="4.tif")
    with run as results, pytest.raises(WriteError, match="is an input"):
        results.require_free(["4.tif"])
    (tmp_path / "5.tif").unlink()
    assert np.array_equal(read(tmp_path / "3.tif")[1], STACK[:5])
    assert companion_files(tmp_path / "3.tif") == [tmp_path / f"{z}.tif" for z in (0, 1, 2, 4)]
    assert companion_files(tmp_path / "5.tif") == companion_files(tmp_path) == []
    with pytest.raises(InputError, match="OME-TIFF of several files"):
        LabelFile.read(tmp_path / "3.tif")
