"""Every way to store an image or a grid gives the same result, and a bad file gets a refusal that names the cause."""

import zipfile

import numpy as np
import pytest
import tifffile
from cell_reference import blobs
from launching import cli
from PIL import Image

import hpchomog
from hpchomog.runs import memory

LABELS = np.where(blobs((12, 9, 7), 0.6), 0, 255).astype(np.uint8)
GRID = np.random.default_rng(0).lognormal(0, 1, (5, 3)).round(4)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def slices(path, ending, planes=LABELS, **how):
    path.mkdir()
    for number, plane in enumerate(planes):
        Image.fromarray(plane).save(path / f"slice{number}.{ending}", **how)
    (path / "notes.txt").write_text("scanned on Monday")
    (path / f"._slice0.{ending}").write_text("of a Mac")


def zipped(path, write):
    inner = path.with_name("inner")
    write(inner)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in inner.iterdir() if inner.is_dir() else [inner]:
            archive.write(file, f"rock/{file.name}")


def pages(path, planes=LABELS, **how):
    first, *others = map(Image.fromarray, planes)
    first.save(path, format="TIFF", save_all=True, append_images=others, **how)


def appended(path):
    for plane in LABELS:
        tifffile.imwrite(path, plane, append=True)


def saved(path, array, save=np.save):
    with open(path, "wb") as file:
        save(file, array)


WRITERS = {
    "tiff": lambda path: tifffile.imwrite(path, LABELS),
    "deflated": lambda path: tifffile.imwrite(path, LABELS, compression="zlib"),
    "big-endian 16 bits": lambda path: tifffile.imwrite(path, LABELS.astype(">u2"), byteorder=">"),
    "ImageJ": lambda path: tifffile.imwrite(path, LABELS, imagej=True),
    "ImageJ with one listed page": lambda path: tifffile.imwrite(path, LABELS, imagej=True, truncate=True),
    "floats": lambda path: tifffile.imwrite(path, LABELS.astype("f4")),
    "grey as colours": lambda path: tifffile.imwrite(path, np.stack([LABELS] * 3, axis=-1), photometric="rgb"),
    "page by page": appended,
    "LZW": lambda path: pages(path, compression="tiff_lzw"),
    "one bit": lambda path: pages(path, LABELS > 0),
    "npy": lambda path: saved(path, LABELS.astype(int)),
    "Fortran's order": lambda path: saved(path, np.asfortranarray(LABELS)),
    "npz": lambda path: saved(path, LABELS, np.savez_compressed),
    "tiff slices": lambda path: slices(path, "tif"),
    "png slices": lambda path: slices(path, "png"),
    "bmp slices": lambda path: slices(path, "BMP"),
    "zipped tiff": lambda path: zipped(path, lambda inner: tifffile.imwrite(inner, LABELS)),
    "zipped slices": lambda path: zipped(path, lambda inner: slices(inner, "png")),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_an_image_in_any_form(kind, tmp_path):
    WRITERS[kind](tmp_path / "rock")
    assert hpchomog.measure("rock", pore=0).axes == hpchomog.measure(LABELS == 0).axes


def test_raw_files_and_single_pictures():
    LABELS.astype(">u2").tofile("rock.raw")
    assert hpchomog.measure("rock.raw", pore=0, shape="12x9x7", dtype=">u2").axes == hpchomog.measure(LABELS == 0).axes
    for name in ("plane.png", "plane.tif"):
        Image.fromarray(LABELS[0]).save(name)
        assert hpchomog.measure(name, pore=0).axes == hpchomog.measure(LABELS[0] == 0).axes


@pytest.mark.parametrize(
    ("separator", "mark", "encoding", "header", "options"),
    [
        (",", ".", "utf-8", "", {}),
        (";", ",", "utf-8-sig", "", {}),
        ("\t", ".", "utf-16", "# a comment\r\n", {}),
        ("  ", ".", "utf-8", "a b c\r\n", {"skip_lines": 1}),
        ("\n", ".", "utf-8", "", {"shape": "5x3"}),
    ],
)
def test_a_grid_in_any_form(separator, mark, encoding, header, options, tmp_path):
    rows = (separator.join(str(value).replace(".", mark) for value in row) for row in GRID.tolist())
    (tmp_path / "k.csv").write_bytes((header + "\r\n".join(rows)).encode(encoding))
    assert hpchomog.measure("k.csv", **options).axes == hpchomog.measure(GRID).axes


def cut_short(path, write):
    write(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 4])


def text(content):
    return lambda path: path.write_text(content)


GREY = np.random.default_rng(0).integers(256, size=(9, 9, 9), dtype=np.uint8)
UNEQUAL = [LABELS[0], LABELS[1], LABELS[2, 1:]]
REFUSALS = [
    ("a.tif", WRITERS["tiff"], {}, r"labels 0 \(\d+.*%\), 255 .*--pore"),
    ("a.tif", WRITERS["tiff"], {"pore": 1}, "no label 1; its labels are 0"),
    ("a.tif", WRITERS["tiff"], {"phases": "0=1,85=2"}, "no label 85"),
    ("a.tif", WRITERS["tiff"], {"phases": "0=-1"}, "must be positive"),
    ("a.tif", WRITERS["tiff"], {"phases": "0"}, "as in 0=1"),
    ("a.tif", WRITERS["tiff"], {"pore": 0, "axis": "x"}, "0, 1 or 2"),
    ("a.tif", WRITERS["tiff"], {"pore": 0, "matrix": True}, "only the diagonal"),
    ("a.tif", WRITERS["tiff"], {"pore": 0, "subvolumes": 8}, "only 12x9x7"),
    ("a.tif", WRITERS["tiff"], {"pore": 0, "voxel": "1x2um"}, "each of the 3 axes"),
    ("a.tif", WRITERS["tiff"], {"pore": 0, "intrusion": True}, "needs a pore network"),
    ("a.tif", WRITERS["tiff"], {"pore": 0, "refine": 10**4}, "GB of memory.*refine less"),
    ("a.tif", WRITERS["tiff"], {"pore": 0, "output": "a.csv"}, "either the blocks"),
    ("a.tif", lambda path: tifffile.imwrite(path, GREY), {"pore": 0}, "greyscale"),
    ("a.tif", lambda path: tifffile.imwrite(path, GREY.astype("u2") * 99), {}, "greyscale"),
    ("a.tif", lambda path: pages(path, UNEQUAL), {"pore": 0}, "page 1 is 9x7 of uint8, and page 3 is 8x7"),
    ("a", lambda path: slices(path, "png", UNEQUAL), {"pore": 0}, "slice2.png is 8x7"),
    ("a.png", lambda path: Image.fromarray(GREY[..., :3] // 128).save(path), {"pore": 0}, "in colour"),
    ("a.tif", lambda path: cut_short(path, pages), {"pore": 0}, "damaged|cut short"),
    ("a.tif", lambda path: cut_short(path, WRITERS["tiff"]), {"pore": 0}, "damaged|cut short"),
    ("a.tif", lambda path: cut_short(path, WRITERS["ImageJ"]), {"pore": 0}, "damaged|cut short"),
    ("a.npy", lambda path: cut_short(path, WRITERS["npy"]), {"pore": 0}, "cut short"),
    ("a.npy", lambda path: saved(path, np.array([[{}]])), {}, "pickled"),
    ("a.npy", lambda path: saved(path, np.ones(4)), {}, "2 or 3 axes"),
    ("a.npy", lambda path: saved(path, np.array([[1, 2], [np.nan, 1]])), {}, r"cell \(1, 0\).* missing"),
    ("a.raw", LABELS.tofile, {"pore": 0}, "--shape"),
    ("a.raw", LABELS.tofile, {"pore": 0, "shape": "12x9x8"}, "holds 756 bytes.*needs 864"),
    ("a.raw", LABELS.tofile, {"pore": 0, "shape": "12x9x7", "dtype": "object"}, "--dtype"),
    ("a.csv", text("1,2.5\n-3,4\n"), {}, r"-3 of cell \(1, 0\).* negative"),
    ("a.csv", text("1,2.5,3\n3,,4\n"), {}, "line 2, column 2: the value is missing"),
    ("a.csv", text("1,2.5,3\n3,4,\n"), {}, "line 2 has 2 values"),
    ("a.csv", text("a,b\n1.5,2\n"), {}, "--skip-lines 1"),
    ("a.csv", text("1,234;2\n3;4\n"), {}, "--decimal"),
    ("a.csv", text("1.5,2\n3,4\n"), {"subvolumes": 1, "output": "./a.csv"}, "same file"),
    ("a.txt", text("0\t255\t0\n255\t0\t0\n"), {}, r"labels 0 .*255 .*--pore.*--cell"),
    ("a.csv", text(""), {}, "empty|no values"),
    ("a", lambda path: path.mkdir(), {}, "neither slices"),
    ("a.tif", lambda path: None, {}, "does not exist"),
]


@pytest.mark.parametrize(("name", "write", "options", "message"), REFUSALS, ids=[each[-1] for each in REFUSALS])
def test_refused(name, write, options, message, tmp_path):
    write(tmp_path / name)
    with pytest.raises(hpchomog.InputError, match=message):
        hpchomog.measure(name, **options)


def test_what_would_unpack_past_the_memory_is_refused_unread(tmp_path, monkeypatch):
    zipped(tmp_path / "a.zip", lambda inner: tifffile.imwrite(inner, np.zeros((20, 200, 200), np.uint8)))
    tifffile.imwrite("a.tif", np.zeros((2, 900, 900), np.uint8), compression="zlib")
    monkeypatch.setattr(memory, "available", lambda: 5e5)
    for name in ("a.zip", "a.tif"):
        with pytest.raises(hpchomog.InputError, match="would unpack to"):
            hpchomog.measure(name, pore=0)


def test_a_fault_that_only_the_last_rank_sees_gives_one_message(tmp_path):
    slices(tmp_path / "rock", "png", UNEQUAL)
    done = cli("measure", "rock", "--pore", 0, ranks=2, status=2)
    assert done.stderr.count("slices of unequal size") == 1


@pytest.mark.parametrize(("medium", "unit"), [(blobs((24, 24, 24), 0.3), None), (np.tile(GRID, (5, 8)), "mD")])
def test_the_table_of_blocks_is_fitted_as_it_is(medium, unit):
    blocks = hpchomog.measure(medium, unit=unit, subvolumes=6, axis=1, output="blocks.csv")
    how = {"size": "4x4", "law": "lognormal", "quantity": "cell", "realizations": 50}
    mean, relvar = hpchomog.fit(data="blocks.csv", boundary="sealed", **how).matches
    assert mean.observed == pytest.approx(blocks.blocks[0].mean.value / blocks.unit.size)
    assert relvar.observed == pytest.approx(blocks.blocks[0].relvar.value)
    hpchomog.measure(medium, unit=unit, subvolumes=12, output="blocks.csv")


def test_a_run_file_opens_and_is_reported_but_no_other_file_is_replaced(tmp_path):
    result = hpchomog.measure(LABELS, pore=0, subvolumes="3,5", bounds=True, output="rock.h5")
    assert hpchomog.load("rock.h5") == result
    assert hpchomog.report("rock.h5").figures == ("rock-current.png", "rock-blocks.png")
    with pytest.raises(hpchomog.InputError, match="other inputs"):
        hpchomog.measure(LABELS, pore=255, output="rock.h5")
    (tmp_path / "mine.csv").write_text("k\n1\n")
    with pytest.raises(hpchomog.InputError, match="exists and is not"):
        hpchomog.measure(LABELS, pore=0, subvolumes=3, output="mine.csv")
