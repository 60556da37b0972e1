"""Fields in .npy files."""

import numpy as np
import pytest

from hpchomog.errors import InputError
from hpchomog.labdata.npy import field_shape, read_field

FIELD = np.arange(24).reshape(2, 3, 4)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["i4", "u1", "?", "f2", "f4", ">f8"])
def test_real_arrays_become_float64_in_c_order(tmp_path, dtype, order):
    np.save(tmp_path / "a.npy", np.array(FIELD, dtype, order=order))
    field = read_field(tmp_path / "a.npy")
    assert field.dtype == np.float64 and field.flags.c_contiguous
    np.testing.assert_array_equal(field, FIELD.astype(dtype))
    assert field_shape(tmp_path / "a.npy") == (2, 3, 4)


@pytest.mark.parametrize(
    ("dtype", "message"), [(object, "pickled"), (complex, "complex"), ("f8,f8", "structured"), ("U3", "real numbers")]
)
def test_other_types_are_refused(tmp_path, dtype, message):
    np.save(tmp_path / "a.npy", np.zeros(3, dtype))
    with pytest.raises(InputError, match=message):
        read_field(tmp_path / "a.npy")


@pytest.mark.parametrize(("kept", "message"), [(0, "not a .npy"), (9, "damaged"), (40, "damaged"), (-1, "cut short")])
def test_truncated_files_are_refused(tmp_path, kept, message):
    path = tmp_path / "a.npy"
    np.save(path, FIELD)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match=message):
        read_field(path)


def test_archives_false_headers_and_missing_files_are_refused(tmp_path):
    np.savez(tmp_path / "a.npz", FIELD)
    with (tmp_path / "huge.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**9, 10**9)})
    for name, message in (
        ("a.npz", "archive"),
        ("huge.npy", "cut short"),
        ("none.npy", "not exist"),
        ("", "directory"),
    ):
        with pytest.raises(InputError, match=message):
            field_shape(tmp_path / name)
