"""The formats of files, by their first bytes and their endings: those that are read, and the names of the others."""

import re
from pathlib import PurePosixPath
from typing import IO

from hpchomog.errors import InputError

PICTURES = (".tif", ".tiff", ".png", ".bmp")
TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
HEADERS = (".mhd", ".nhdr")
RAW = (".raw", ".zraw", ".bin", ".gz")
VOLUMES = (".npy", ".mha", ".nrrd", ".h5", ".hdf5", ".mat", *HEADERS, *RAW)
NOTES = ("", ".txt", ".md", ".log", ".json", ".xml", ".ini", ".db", ".pdf", ".html", ".docx")  # lie beside images
NETWORK_MARK = "throat.conns"  # every network of OpenPNM has an array of this name
HEAD_BYTES = 4096
_SIGNATURES = {
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "PNG": rb"\x89PNG",
    "BMP": rb"BM.{12}[\x0c-\x7c]\0\0\0",
    "NumPy": rb"\x93NUMPY",
    "gzip": rb"\x1f\x8b\x08",
    "NRRD": rb"NRRD000",
    "MetaImage": rb"(.*\n)?\s*NDims\s*=",
    "MATLAB 7.3": rb"MATLAB 7\.3",
    "MATLAB": rb"MATLAB 5",
    "HDF5": rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n",
}
_CONVERT = "save the image as a TIFF stack or with numpy.save"
_UNPACK = "unpack it first"
_AS_ARRAY = "pass the values of its cells as an array: a .npy file, or a list of numbers with --shape"
# For each format that is not read: its endings, its first bytes, and the way out.
_FOREIGN = {
    "an Eclipse GRDECL file": (".grdecl", rb"(.*\n)?(SPECGRID|DIMENS|ZCORN|PERM[XYZ])\s*(\n|--)", _AS_ARRAY),
    "an Eclipse binary file": (".egrid .init", rb"\0\0\0\x10(FILEHEAD|INTEHEAD)", _AS_ARRAY),
    "a GSLIB file": (".gslib .sgems", None, _AS_ARRAY),
    "an Esri ASCII grid": ("", rb"(?i:ncols)\s", _AS_ARRAY),
    "a VTK file": (".vtk .vti .vtr .vts .vtu .vtkhdf", rb"# vtk DataFile|.*<VTKFile", _CONVERT),
    "a file of Octave or of MATLAB 4": (".mat", None, "save it with -v7"),
    "an XDMF file": (".xdmf .xmf", None, "give the HDF5 file that it refers to"),
    "a NetCDF file": (".nc", rb"CDF[\x01\x02\x05]", _CONVERT),
    "an Amira or Avizo file": (".am", rb"# (AmiraMesh|Avizo)", _CONVERT),
    "a DICOM file": (".dcm .dicom", rb".{128}DICM", _CONVERT),
    "a NIfTI file": (".nii", rb".{344}n[+i]1\0|.{4}n[+i]2\0", _CONVERT),
    "an Analyze header": (".hdr", None, _CONVERT),
    "an MRC file": (".mrc", rb".{208}MAP ", _CONVERT),
    "a FITS file": (".fits", rb"SIMPLE  =", _CONVERT),
    "a Zeiss file": (".txm .txrm .czi", None, _CONVERT),
    "an Imaris file": (".ims", None, _CONVERT),
    "a VGStudio file": (".vgi .vgl", None, "give its raw volume, with --shape and --dtype"),
    "a GeoDict file": (".gdt", None, _CONVERT),
    "a Zarr store": (".zarr", None, _CONVERT),
    "a JPEG picture": (".jpg .jpeg", rb"\xff\xd8\xff[\xc0-\xfe]", f"its compression alters labels, so {_CONVERT}"),
    "a JPEG 2000 picture": (".jp2 .j2k", rb"\0\0\0\x0cjP  ", _CONVERT),
    "a GIF picture": (".gif", rb"GIF8[79]a", _CONVERT),
    "a WebP picture": (".webp", rb"RIFF.{4}WEBP", _CONVERT),
    "a Netpbm picture (PBM, PGM or PPM)": (".pbm .pgm .ppm", rb"P[1-6]\s+[\d#]", _CONVERT),
    "a PDF document": (".pdf", rb"%PDF-", _CONVERT),
    "a surface mesh (STL, OBJ or PLY)": (".stl .obj .ply", None, f"turn it into voxels, and {_CONVERT}"),
    "a Python pickle": (".pkl .pickle", rb"\x80[\x04\x05]\x95", "it is never loaded; use numpy.save"),
    "a JSON file": (".json", None, _AS_ARRAY),
    "a Parquet table": (".parquet", rb"PAR1", _AS_ARRAY),
    "a tar archive": (".tar .tgz", rb".{257}ustar", _UNPACK),
    "a bzip2 file": (".bz2", rb"BZh\d1AY", _UNPACK),
    "an xz file": (".xz", rb"\xfd7zXZ", _UNPACK),
    "a Zstandard file": (".zst", rb"\x28\xb5\x2f\xfd", _UNPACK),
    "a 7-Zip archive": (".7z", rb"7z\xbc\xaf", _UNPACK),
    "a RAR archive": (".rar", rb"Rar!", _UNPACK),
    "a zip archive that is cut short or packed again": ("", rb"PK\x03\x04", _UNPACK),
}


def ending(name: str) -> str:
    return PurePosixPath(name).suffix.lower()


def signed(file: IO[bytes]) -> str | None:
    """The format, among those that are read, which the first bytes show."""
    head = head_of(file)
    return next((name for name, signature in _SIGNATURES.items() if re.match(signature, head, re.DOTALL)), None)


def head_of(file: IO[bytes]) -> bytes:
    file.seek(0)
    head = file.read(HEAD_BYTES)
    file.seek(0)
    return head


def is_text(head: bytes) -> bool:
    """Of numbers: in UTF-16, or with no control characters."""
    is_wide = re.match(rb"\xff\xfe[\t-~]\0|\xfe\xff\0[\t-~]", head)
    return bool(is_wide or (re.search(rb"\d", head) and not re.search(rb"[\0-\x08\x0e-\x19]", head)))


def foreign(name: str, head: bytes = b"") -> InputError | None:
    """The refusal of a format that is known and not read. Its first bytes count before its ending."""
    kinds = [kind for kind, (_, start, _) in _FOREIGN.items() if start and re.match(start, head, re.DOTALL)]
    kinds += [kind for kind, (endings, _, _) in _FOREIGN.items() if ending(name) in endings.split()]
    if not kinds:
        return None
    return InputError(f"{name} is {kinds[0]}, which `measure` does not read; {_FOREIGN[kinds[0]][2]}")


def refusal(name: str) -> InputError:
    """Of a file that shows no format which is read."""
    return foreign(name) or InputError(
        f"{name} is no TIFF, PNG, BMP, .npy, MetaImage, NRRD, HDF5 or MATLAB file, table or network. "
        "If it is raw, give the one file with its layout, as in --shape 400x400x400 --dtype uint8"
    )
