"""Files that the real libraries wrote give back their values, their axes and their voxel, by planes or whole."""

import gzip
import itertools
import tarfile
import zipfile
from pathlib import Path

import h5py
import imagecodecs
import nrrd
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
from cell_reference import blobs
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from PIL import Image

import hpchomog
from hpchomog.specimens.images.opening import Layout, open_stack

LABELS = np.where(blobs((12, 18, 21), 0.5), 0, 255).astype(np.uint8)
GRID = np.random.default_rng(0).lognormal(0, 1, LABELS.shape).astype(np.float32)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_holds(name, expected=LABELS, sides=(1,), **layout):
    with open_stack(Path(name), Layout(**layout), room=1e9) as stack:
        assert stack.shape == expected.shape
        np.testing.assert_array_equal(stack.read(range(len(expected))), expected)
        np.testing.assert_array_equal(stack.read(range(1, 3)), expected[1:3])
        np.testing.assert_array_equal(np.concatenate([part for _, part in stack.chunks(range(1, 3))]), expected[1:3])
        assert (stack.voxel.sides, stack.voxel.doubt) == (pytest.approx(sides, rel=1e-5, abs=0), "")
        return stack


def assert_refused(name, message, **options):
    with pytest.raises(hpchomog.InputError, match=message):
        hpchomog.measure(name, **options)


def pillow(name, frames, **how):
    first, *others = frames
    first.save(name, save_all=True, append_images=others, **how)


def with_palette(plane, colours):
    """The pore has the first colour."""
    image = Image.frombytes("P", plane.shape[::-1], (plane > 0).astype(np.uint8).tobytes())
    image.putpalette(colours)
    return image


def greys_in_turn():
    black_first, white_first = [0, 0, 0, 255, 255, 255], [255, 255, 255, 0, 0, 0]
    return [with_palette(255 - p, white_first) if n % 2 else with_palette(p, black_first) for n, p in enumerate(LABELS)]


def slices(names, folder="rock", planes=LABELS):
    Path(folder).mkdir(exist_ok=True)
    for name, plane in zip(names, planes, strict=False):
        Image.fromarray(plane).save(Path(folder, name))


def zipped(*paths):
    with zipfile.ZipFile("all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in map(Path, paths):
            for file in path.iterdir() if path.is_dir() else [path]:
                archive.write(file)
    return "all.zip"


@pytest.mark.parametrize("compression", [None, "lzw", "zlib", "packbits", "zstd", "lzma"])
@pytest.mark.parametrize("order", "<>")
def test_tiff_in_any_compression_and_layout(compression, order):
    layouts = [{}, {"tile": (16, 16)}, {"rowsperstrip": 5, "bigtiff": True, "metadata": None}]
    arrays = [LABELS, LABELS.astype("u2") * 3, GRID]
    for array, layout, white in itertools.product(arrays, layouts, ("minisblack", "miniswhite")):
        how = {"compression": compression, "byteorder": order, "photometric": white}
        tifffile.imwrite("a.tif", array[:3], predictor=compression == "lzw" and not layout, **how, **layout)
        assert_holds("a.tif", array[:3])


@pytest.mark.parametrize("compression", ["raw", "tiff_lzw", "tiff_adobe_deflate", "packbits", "group4"])
def test_pillows_tiff(compression):
    if compression == "group4" and tifffile.COMPRESSION.CCITT_T6 not in tifffile.TIFF.DECOMPRESSORS:
        pytest.skip("needs a newer imagecodecs")
    for array in [LABELS > 0] if compression == "group4" else [LABELS > 0, LABELS, GRID]:
        pillow("a.tif", map(Image.fromarray, array), compression=compression)
        assert_holds("a.tif", array)


@pytest.mark.parametrize("order", "<>")
def test_a_stack_that_was_written_in_pieces(order):
    with tifffile.TiffWriter("a.tif", byteorder=order) as writer:
        for chunk in np.split(GRID, [5]):
            writer.write(chunk, truncate=True)
    assert_holds("a.tif", GRID)
    with tifffile.TiffWriter("b.tif", byteorder=order) as writer:
        for number, plane in enumerate(LABELS):
            writer.write(plane, metadata=None, compression="zlib" if number % 2 else None)
        writer.write(LABELS[0, ::2, ::2], metadata=None, subfiletype=1)  # a thumbnail
    assert_holds("b.tif")


def test_a_shape_makes_slices_of_series_and_samples():
    with tifffile.TiffWriter("a.tif") as writer:
        for half in np.split(LABELS, 2):
            writer.write(half)
    assert_refused("a.tif", "2 series.*--shape 12x18x21", pore=0)
    assert_holds("a.tif", shape=LABELS.shape)
    tifffile.imwrite("b.tif", LABELS[:3], photometric="rgb", planarconfig="separate")
    assert_refused("b.tif", "in colour.*--shape 3x18x21", pore=0)
    assert_holds("b.tif", LABELS[:3], shape=(3, 18, 21))


@pytest.mark.parametrize(
    "how",
    [
        {"volumetric": True, "tile": (4, 16, 16), "compression": "zlib"},
        {"imagej": True, "metadata": {"axes": "TYX"}},
        {"ome": True, "metadata": {"axes": "ZYX"}, "compression": "lzw"},
    ],
)
def test_other_stacks(how):
    tifffile.imwrite("a.tif", LABELS, **how)
    assert_holds("a.tif")


@pytest.mark.parametrize(
    ("array", "how", "message"),
    [
        (LABELS[:3], {"imagej": True, "metadata": {"axes": "CYX"}}, "3 channels"),
        (LABELS, {"ome": True, "metadata": {"axes": "CYX"}}, "12 channels"),
        (LABELS.reshape(6, 2, 18, 21), {"imagej": True, "metadata": {"axes": "ZCYX"}}, "2 channels"),
        (LABELS.reshape(2, 6, 18, 21), {"imagej": True, "metadata": {"axes": "TZYX"}}, "TZYX"),
        (LABELS.reshape(2, 6, 18, 21), {}, "QQYX"),
        (LABELS[..., :2], {"photometric": "minisblack", "planarconfig": "contig"}, "opacity"),
        (LABELS, {"imagej": True, "resolution": (2, 2), "metadata": {"unit": "um"}}, "not the distance.*--voxel"),
        (LABELS, {"resolution": (100, 200)}, "not square.*--voxel"),
    ],
)
def test_what_is_no_depth_is_refused(array, how, message):
    tifffile.imwrite("a.tif", array, **how)
    assert_refused("a.tif", message, pore=0)


def test_the_voxel_of_a_tiff():
    imagej = {"axes": "ZYX", "unit": "\\u00B5m", "spacing": 5.345}
    tifffile.imwrite("a.tif", LABELS, imagej=True, resolution=(0.18709, 0.18709), metadata=imagej)
    assert hpchomog.measure("a.tif", pore=0, axis=0).spacing == pytest.approx(5.345e-6)
    tifffile.imwrite("a.tif", LABELS, imagej=True, resolution=(4, 2), metadata=imagej | {"zunit": "nm"})
    assert_holds("a.tif", sides=(5.345e-9, 0.5e-6, 0.25e-6))
    ome = {"axes": "ZYX", "PhysicalSizeX": 1, "PhysicalSizeY": 2, "PhysicalSizeZ": 500, "PhysicalSizeZUnit": "nm"}
    tifffile.imwrite("a.tif", LABELS, ome=True, metadata=ome)
    assert_holds("a.tif", sides=(0.5e-6, 2e-6, 1e-6))
    Path("rock").mkdir()
    for number, plane in enumerate(LABELS):
        tifffile.imwrite(f"rock/z{number}.ome.tif", plane[None], metadata=ome)
    assert_holds("rock", sides=(0.5e-6, 2e-6, 1e-6))


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.bmp"])
def test_the_pixel_of_a_picture(name):
    Image.fromarray(LABELS[0]).save(name, dpi=(127, 254))
    with open_stack(Path(name), Layout(), room=1e9) as stack:
        height, width = stack.voxel.sides
    assert width / height == pytest.approx(2)


def test_a_palette_of_greys_gives_the_greys():
    pillow("a.tif", greys_in_turn(), compression="tiff_lzw")
    assert_holds("a.tif")
    for ending in ("png", "bmp", "tif"):
        Path(ending).mkdir()
        for number, image in enumerate(greys_in_turn()):
            image.save(f"{ending}/{number}.{ending}")
        assert_holds(ending)


def test_slices_of_one_bit_and_of_eight():
    slices(["0.png", "1.png", "2.png"], "eight", [LABELS[0], LABELS[1] > 0, LABELS[2]])
    assert_holds("eight", LABELS[:3])
    slices(["0.bmp", "1.bmp", "2.bmp"], "one", [LABELS[0] > 0, LABELS[1], LABELS[2]])
    assert_holds("one", LABELS[:3] > 0)


def test_indices_are_labels_only_under_one_palette_of_colours():
    red, blue = [255, 0, 0], [0, 0, 255]
    pillow("a.tif", [with_palette(plane, red + blue) for plane in LABELS])
    assert_holds("a.tif", LABELS // 255)
    pillow("b.tif", [with_palette(LABELS[0], red + blue), with_palette(255 - LABELS[1], blue + red)])
    assert_refused("b.tif", "different palettes", pore=0)


def test_slices_must_agree_on_which_value_is_white():
    with tifffile.TiffWriter("a.tif") as writer:
        writer.write(LABELS[0], photometric="minisblack")
        writer.write(255 - LABELS[1], photometric="miniswhite")
    assert_refused("a.tif", "page 2 is 18x21 of uint8 with 0 as white", pore=0)


def test_labels_of_16_bits_are_never_cut_to_8():
    labels = (LABELS[0] > 0).astype(np.uint16)
    Path("a.png").write_bytes(imagecodecs.png_encode(labels))
    assert_holds("a.png", labels)
    Path("b.png").write_bytes(imagecodecs.png_encode(np.stack([labels] * 3, axis=-1)))
    assert_refused("b.png", "channels of 16 bits", pore=0)


def test_an_animated_png():
    pillow("a.png", map(Image.fromarray, LABELS), duration=50)
    assert_holds("a.png")
    pillow("b.png", map(Image.fromarray, LABELS[[0, 1, 1, 2]]), duration=[50] * 4)
    assert_refused("b.png", "equal slices were merged", pore=0)


@pytest.mark.parametrize("array", [LABELS > 0, LABELS.astype("f4") / 255, LABELS.astype("f4") / 2550, LABELS + 1.0])
def test_only_numpy_says_by_its_type_what_conducts(array):
    tifffile.imwrite("a.tif", array)
    scipy.io.savemat("a.mat", {"im": array})
    with h5py.File("a.h5", "w") as file:
        file["im"] = array
    expected = hpchomog.measure(LABELS > 0, axis=0).axes
    for name in ("a.tif", "a.mat", "a.h5"):
        assert_refused(name, "--pore")
        assert hpchomog.measure(name, pore=f"{array.max():g}", axis=0).axes == expected


def test_other_floats_in_a_picture_are_a_grid():
    tifffile.imwrite("a.tif", GRID, byteorder=">", compression="lzw")
    assert hpchomog.measure("a.tif", axis=0).axes == hpchomog.measure(GRID, axis=0).axes


@pytest.mark.parametrize(
    "names",
    [
        [f"s{n}.png" for n in range(12)],
        [f"slice-{n}.png" for n in range(95, 107)],
        [f"z{n}.png" for n in range(-6, 6)],
        [f"z_{n / 4:+g}mm.png" for n in range(-6, 6)],
        [f"z{n / 20:g}.png" for n in range(1, 13)],
        [f"scan2.{n}.png" for n in range(1, 13)],
        [f"core7_{10 * n:04}_2.5um.png" for n in range(12)],
        [f"{5.345 * n:.1f}.png" for n in range(12)],
    ],
    ids=lambda names: names[1],
)
def test_slices_are_in_the_order_of_their_number(names):
    slices(names)
    slices(["overview.png"])
    assert assert_holds("rock").warnings == ("rock: left out overview.png, as no part of the image",)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["s1.png", "s2.png", "s4.png"], "slice 3 is missing"),
        (["z0.5.png", "z1.png", "z3.png"], "slices 1.5 to 2.5 are missing"),
        (["s1.png", "s2.png", "s2.tif"], "same number"),
        (["a1_1.png", "a1_2.png", "a2_1.png"], "one number only"),
        (["grey1.png", "grey2.png", "seg1.png", "seg2.png"], "several media: grey1.png and 1 like it, seg1.png"),
        (["s1.jpg", "s2.jpg"], "JPEG"),
    ],
)
def test_slices_that_are_no_series(names, message):
    slices(names)
    assert_refused("rock", message, pore=0)


def test_the_folders_of_an_archive_stay_apart():
    slices([f"s{n}.png" for n in range(12)], "first")
    slices([f"s{n}.png" for n in range(12, 24)], "second", 255 - LABELS)
    assert_refused(zipped("first", "second"), "several media.*--dataset", pore=0)
    assert_holds("all.zip", 255 - LABELS, dataset="second")


def test_a_preview_is_never_the_medium():
    Image.fromarray(LABELS[0]).save("preview.png")
    np.save("a.npy", LABELS)
    tifffile.imwrite("a.tif", LABELS)
    nrrd.write("a.nhdr", LABELS.T, {"encoding": "raw"})
    np.savetxt("a.csv", LABELS[1], delimiter=",")
    Path("a.vtk").write_text("# vtk DataFile Version 3.0\n")
    for names in (["a.npy"], ["a.tif"], ["a.nhdr", "a.raw"]):
        assert_holds(zipped("preview.png", *names))
    assert_holds(zipped("preview.png", "a.raw"), shape=LABELS.shape)
    assert_holds(zipped("preview.png", "a.csv"), LABELS[1])
    assert_refused(zipped("preview.png", "a.raw"), "--shape", pore=0)
    assert_refused(zipped("preview.png", "a.vtk"), "VTK", pore=0)


@pytest.mark.parametrize("encoding", ["raw", "gzip", "bzip2", "ascii"])
@pytest.mark.parametrize("name", ["a.nrrd", "a.nhdr"])
def test_nrrd(encoding, name):
    header = {"encoding": encoding, "spacings": [1, 2, 3], "units": ["mm"] * 3}
    nrrd.write(name, LABELS.astype(">i2"), header, index_order="C")
    assert_holds(name, sides=(3e-3, 2e-3, 1e-3))


@pytest.mark.parametrize(
    ("line", "before", "dtype"),
    [("BinaryDataByteOrderMSB = True", 0, ">u2"), ("HeaderSize = 7", 7, "<u2"), ("HeaderSize = -1", 9, "<u2")],
)
def test_metaimage(line, before, dtype):
    Path("my rock.raw").write_bytes(bytes(before) + LABELS.astype(dtype).tobytes())
    header = f"NDims = 3\r\nDimSize = 21 18 12\r\nElementType = MET_USHORT\r\n{line}\r\nElementDataFile = my rock.raw"
    Path("a.mhd").write_text(header)
    assert_holds("a.mhd")
    Path("a.mhd").write_text(header.replace("USHORT", "UINT"))
    assert_refused("a.mhd", "describes 18,144 bytes", pore=0)


def test_hdf5():
    with h5py.File("a.h5", "w") as file:
        file["angles"] = np.arange(5)
        labels = file.create_dataset("scan/labels", data=LABELS[None].astype(">u2"), compression="gzip")
        labels.attrs["element_size_um"] = [3, 2, 1]
    assert_holds("a.h5", sides=(3e-6, 2e-6, 1e-6))
    with h5py.File("a.h5", "a") as file:
        file["k"] = GRID
        file.attrs["spacing"] = [1, 1, 2]
    assert_refused("a.h5", r"k \(12x18x21\), scan/labels \(1x12x18x21\); name one with --dataset")
    assert_refused("a.h5", "not in which order.*--voxel", dataset="/k")
    assert hpchomog.measure("a.h5", dataset="k", cell=1, axis=0).axes == hpchomog.measure(GRID, axis=0).axes


@pytest.mark.parametrize(
    ("place", "attributes"),
    [
        ("meta", {"voxel_size": [2, 1, 1]}),
        ("scan", {"pixel_size": np.bytes_("2 x 1 x 1 µm".encode())}),
        ("meta/spacing", {"x": 1, "y": 1, "z": 2}),
        ("/", {"dx": "1 um", "dy": "1 um", "dz": "2 um"}),
        ("/", {"notes": '{"bits": 8, "scan": {"spacing": [2, 1, 1]}}'}),
    ],
)
def test_unequal_sides_are_noticed_anywhere_in_hdf5(place, attributes):
    with h5py.File("a.h5", "w") as file:
        file["scan/raw/labels"] = LABELS
        file.require_group(place).attrs.update(attributes)
    assert_refused("a.h5", r"\[(2.0, 1.0, 1.0|1.0, 1.0, 2.0)\].*--voxel", pore=0)


@pytest.mark.parametrize("notes", [{"spacing": "2,1,1"}, {"meta": {"spacing": [2, 1, 1]}}], ids=["text", "nested"])
def test_unequal_sides_are_noticed_in_other_formats(notes):
    scipy.io.savemat("a.mat", {"labels": LABELS, **notes})
    tifffile.imwrite("a.tif", LABELS, metadata=notes)
    Path("slices").mkdir()
    for number, plane in enumerate(LABELS):
        tifffile.imwrite(f"slices/{number}.tif", plane, metadata=notes)
    for name in ("a.mat", "a.tif", "slices"):
        assert_refused(name, r"\[2.0, 1.0, 1.0\].*--voxel", pore=0)


@pytest.mark.parametrize("text", ["1.5e-6 x 1.5e-6 x 1.5e-6 m", "8 um3", "8 µm^3", "high"])
def test_equal_sides_raise_no_doubt(text):
    np.savez("a.npz", labels=LABELS, resolution=text)
    assert_holds("a.npz")


@pytest.mark.parametrize("names", [["a_node1.dat", "a_link1.dat"], ["a.csv"]])
def test_a_packed_network_is_named(names):
    with zipfile.ZipFile("a.zip", "w") as archive:
        for name in names:
            archive.writestr(name, "throat.conns[0],throat.conns[1]\n0,1\n")
    assert_refused("a.zip", "network.*unpacked")


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab(compressed):
    scipy.io.savemat("a.mat", {"k": GRID, "im": LABELS, "note": "text", "side": 2.0}, do_compression=compressed)
    assert_refused("a.mat", "--dataset")
    assert_holds("a.mat", GRID, dataset="k")
    scipy.io.savemat("old.mat", {"k": GRID[0]}, format="4")
    assert_refused("old.mat", "MATLAB 4.*-v7")


def test_any_file_may_be_gzipped():
    np.save("a.npy", LABELS)
    tifffile.imwrite("a.tif", LABELS)
    np.savetxt("a.dat", LABELS.ravel())
    for name in ("a.npy", "a.tif", "a.dat"):
        Path(f"{name}.gz").write_bytes(gzip.compress(Path(name).read_bytes()))
        assert_holds(f"{name}.gz", shape=LABELS.shape)


@pytest.mark.parametrize(("kind", "called"), [("JPEG", "JPEG"), ("GIF", "GIF"), ("PPM", "PGM"), ("PDF", "PDF")])
def test_another_format_is_named_whatever_its_ending(kind, called):
    Image.fromarray(LABELS[0]).save("a.tif", format=kind)
    assert_refused("a.tif", f"a.tif is .*{called}.*does not read", pore=0)


def test_a_tar_archive_is_named():
    np.save("a.npy", LABELS)
    with tarfile.open("a.tar.gz", "w:gz") as archive:
        archive.add("a.npy")
    assert_refused("a.tar.gz", "tar archive", pore=0)


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(shape=st.lists(st.integers(1, 40), min_size=2, max_size=3), seed=st.integers(0, 10**6))
def test_the_right_order_of_the_axes_is_never_refused(shape, seed):
    rng = np.random.default_rng(seed)
    media = [rng.random(shape), blobs(shape, 0.3, seed), np.tile(blobs(shape[:1] * len(shape), 0.4, seed), (1, 2))]
    for axis in range(len(shape)):
        layers = rng.random([length if each == axis else 1 for each, length in enumerate(shape)])
        media.append(np.broadcast_to(layers, shape))
    for medium in media:
        medium.tofile("a.raw")
        with open_stack(Path("a.raw"), Layout(medium.shape, medium.dtype), room=1e9) as stack:
            assert stack.shape == medium.shape


@pytest.mark.parametrize("shape", [(64, 8, 20), (16, 64, 4), (32, 32, 64), (64, 16)])
def test_the_right_order_of_a_lattice_of_spheres_is_not_refused(shape):
    is_pore = np.sum((np.indices(shape) % 4 - 1.5) ** 2, axis=0) > 3
    is_pore.astype(np.uint8).tofile("a.raw")
    assert_holds("a.raw", is_pore, shape=shape)


@pytest.mark.parametrize("shape", [(30, 40, 50), (60, 30, 30), (20, 40, 40), (70, 100)])
def test_every_wrong_order_of_the_axes_is_refused(shape):
    for medium in (blobs(shape, 0.2), blobs(shape, 0.5) + np.random.default_rng(0).random(shape) / 2):
        medium.astype("f4").tofile("a.raw")
        for order in set(itertools.permutations(shape)) - {shape}:
            assert_refused("a.raw", f"alike with --shape {'x'.join(map(str, shape))}", shape=order, dtype="float32")


def hdf5_with(name, values, **attributes):
    with h5py.File(name, "w") as file:
        file.create_dataset("rock", data=values).attrs.update(attributes)


def tiff_with(**metadata):
    return lambda name, side: tifffile.imwrite(
        name, LABELS, resolution=(2, 2), metadata={key: value or side for key, value in metadata.items()}
    )


FREELY_NAMED = {  # each writes a voxel of `side` x 0.5 x 0.5
    "a.npz": lambda name, side: np.savez(name, rock=LABELS, spacing=[side, 0.5, 0.5], seed=3),
    "a.mat": lambda name, side: scipy.io.savemat(name, {"rock": LABELS, "dx": 0.5, "dy": 0.5, "dz": side, "n": 7}),
    "a.h5": lambda name, side: hdf5_with(name, LABELS, voxel_size_x=np.float32(0.5), voxel_size_z=np.float32(side)),
    "spacing.tif": tiff_with(spacing=None, unit="um"),
    "sizes.tif": tiff_with(PhysicalSizeX=0.5, PhysicalSizeY=0.5, PhysicalSizeZ=None),
}


@pytest.mark.parametrize("name", FREELY_NAMED)
def test_unequal_sides_under_any_usual_name_are_never_taken_as_cubes(name):
    FREELY_NAMED[name](name, 0.5)
    assert_holds(name)
    FREELY_NAMED[name](name, 2.0)
    assert_refused(name, "states .*2.0.*give --voxel", pore=0)


def test_the_sides_of_a_geotiff_count_and_a_lone_depth_is_questioned():
    tifffile.imwrite("geo.tif", GRID[0], extratags=[(33550, "d", 3, (0.5, 2, 0), True)])
    assert_holds("geo.tif", GRID[0], sides=(2, 0.5))
    tifffile.imwrite("a.ome.tif", LABELS, metadata={"axes": "ZYX", "PhysicalSizeZ": 4.0})
    assert_refused("a.ome.tif", "only some sides", pore=0)


def test_a_sparse_matlab_array_is_an_image():
    scipy.io.savemat("a.mat", {"rock": scipy.sparse.csc_matrix(LABELS[0] > 0)})
    assert_holds("a.mat", LABELS[0] > 0)


def test_values_that_are_not_the_users_labels_are_refused():
    tifffile.imwrite("lossy.tif", LABELS, compression="jpeg", compressionargs={"level": 100})
    assert_refused("lossy.tif", "JPEG compression", pore=0)
    hdf5_with("colour.h5", np.moveaxis(LABELS[:3], 0, -1), IMAGE_SUBCLASS=np.bytes_("IMAGE_TRUECOLOR"))
    assert_refused("colour.h5", "in colour", pore=0)
    (100 * GRID).round().astype(">f4").tofile("round.raw")
    assert_refused("round.raw", "other order", shape="12x18x21", dtype="<f4")
    assert_holds("round.raw", (100 * GRID).round(), shape=GRID.shape, dtype=np.dtype(">f4"))


def test_a_slice_in_another_format_is_not_passed_over():
    Path("rock").mkdir()
    for number, plane in enumerate(LABELS):
        Image.fromarray(plane).save(f"rock/s{number}.png")
    Image.fromarray(LABELS[0]).save("rock/s0.jpg")  # only a preview
    assert_holds("rock")
    Image.fromarray(LABELS[0]).save("rock/s12.jpg")
    assert_refused("rock", "s12.jpg is a JPEG", pore=0)
