"""The named arrays of an OpenPNM or PoreSpy network, from a dictionary, an .npz or a CSV file.

A name is "pore.x" or "throat.x", and may begin with its owner, as in "water.pore.viscosity". Nothing is unpickled.
"""

import csv
import re
import zipfile
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.labdata.text import read_text
from hpchomog.specimens.images.formats import NETWORK_MARK
from hpchomog.specimens.images.stack import decoding, read_npz
from hpchomog.specimens.networks.extracted import as_ends, require_sound

HEADER_BYTES = 1 << 16
BYTES_IN_MEMORY = 20  # for each byte of a CSV file, while it is read
# OpenPNM writes "network.throat.conns[1]", or "net_01 | properties | throat.conns[1]".
KEY = re.compile(r"(?P<owner>.{0,200}?)\b(?P<key>(?:pore|throat)\.[\w.]+)")
_COLUMN = re.compile(rf"\s*(?P<name>{KEY.pattern})(?:\[(?P<index>\d)\])?\s*")
_TRUTHS = {"true": "1", "false": "0"}

VOID_LABELS = ("void", "pore")  # names that users give to the pore space in the `phase_alias` of snow2


def is_network(path: Path) -> bool:
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                return any(name.endswith(".npy") and KEY.fullmatch(name[:-4]) for name in archive.namelist())
        with path.open("rb") as file:
            return NETWORK_MARK.encode() in file.read(HEADER_BYTES).replace(b"\0", b"")  # also in UTF-16
    except (OSError, zipfile.BadZipFile):  # the reader of images will name the fault
        return False


def read_properties(path: Path, room: float) -> dict[str, Array]:
    """`room` is the memory, in bytes. What is not numbers is left out."""
    return read_npz(path, room) if zipfile.is_zipfile(path) else _of_csv(path, room)


def _of_csv(path: Path, room: float) -> dict[str, Array]:
    """The columns of pores and of throats lie side by side, and the shorter ones end in empty cells."""
    lines = [line for line in read_text(path, "network", int(room / BYTES_IN_MEMORY)).splitlines() if line.strip()]
    first = next((number for number, line in enumerate(lines) if NETWORK_MARK in line), 0)
    separator = max(",;\t", key=lines[first].count)
    with decoding(path.name, "CSV"):
        names, *rows = csv.reader(lines[first:], delimiter=separator)
    parts: dict[str, dict[int, Array]] = defaultdict(dict)
    for column, match in enumerate(_COLUMN.fullmatch(_as_key(name)) for name in names):
        if not match:
            continue
        cells = [row[column].strip().lower() if column < len(row) else "" for row in rows]
        while cells and cells[-1] in ("", "nan"):
            cells.pop()
        try:
            values = np.array([float(_TRUTHS.get(cell, cell).replace(",", ".") or "nan") for cell in cells])
        except ValueError as error:
            raise InputError(f"{path.name}, column {names[column]}: {error}") from None
        earlier = parts[match["name"]].setdefault(int(match["index"] or 0), values)
        if not np.array_equal(earlier, values, equal_nan=True):
            raise InputError(f"{path.name} has two different columns named {names[column]}")
    if uneven := [name for name, columns in parts.items() if len(set(map(len, columns.values()))) > 1]:
        raise InputError(f"{path.name}: the columns of {uneven[0]} are of unequal length")
    return {name: np.column_stack([columns[i] for i in sorted(columns)]) for name, columns in parts.items()}


def _as_key(header: str) -> str:
    """It may have been respelled, as in Throat.Hydraulic Size Factors."""
    header = re.sub(r"\b(Pore|Throat|PORE|THROAT)\..*", lambda key: key[0].lower(), header)
    return re.sub(r"\b(pore|throat)\.[\w. ]*\w", lambda key: key[0].replace(" ", "_"), header)


class NamedArrays:
    """Those of the pore space, without the solid's. Each is checked as it is used. The network's own come first."""

    def __init__(self, name: str, arrays: Mapping[str, object], phase: float | None) -> None:
        """`phase` is the pore space's value of pore.phase, if the user names it."""
        self.name = name
        self._arrays = arrays
        self.owners: dict[str, list[str]] = defaultdict(list)  # by key
        for match in filter(None, (KEY.fullmatch(str(key)) for key in arrays)):
            self.owners[match["key"]].append(match["owner"])
        if len(self.owners[NETWORK_MARK]) > 1:
            raise InputError(f"{name} holds {len(self.owners[NETWORK_MARK])} networks; save each in a file of its own")
        coordinates = self._required("pore.coords", widths=(2, 3))
        ends = as_ends(name, self._required(NETWORK_MARK, widths=(2,)), range(len(coordinates)), first=0)
        self._is_kept = {"pore": np.ones(len(coordinates), bool)}
        is_void = self._pore_space(phase)
        self._is_kept = {"pore": is_void, "throat": is_void[ends].all(axis=1)}
        if not self._is_kept["throat"].any():
            raise InputError(f"{name}: no throat joins two pores of the pore space")
        self.solid_pores = int(np.count_nonzero(~is_void))
        self.coordinates = in_space(coordinates[is_void])
        self.ends = (np.cumsum(is_void) - 1)[ends[self._is_kept["throat"]]]

    def first(self, noun: str, *names: str) -> str | None:
        """The key of the first of these that the network has."""
        return next((f"{noun}.{name}" for name in names if self.owners[f"{noun}.{name}"]), None)

    def table(self, key: str, owner: str | None = None) -> Array:
        """Unchecked, with a row for each pore or throat."""
        noun = key.partition(".")[0]
        values, is_kept = self._numbers(key, owner), self._is_kept[noun]
        if len(values) not in (1, is_kept.size):
            raise InputError(f"{self.name}: {key} has {len(values):,} rows, for {is_kept.size:,} {noun}s")
        return np.broadcast_to(values, (is_kept.size, values.shape[1]))[is_kept]

    def column(self, key: str, owner: str | None = None, signed: bool = False) -> Array:
        values = self.table(key, owner)[:, 0]
        self.require_sound(key, np.abs(values) if signed else values)
        return values

    def label(self, name: str) -> Array:
        """Whether each pore has it."""
        key = self.first("pore", name)
        return self.column(key) > 0 if key else np.zeros(np.count_nonzero(self._is_kept["pore"]), bool)

    def parameter(self, name: str) -> Array | None:
        return self._numbers(f"param.{name}", "").ravel() if f"param.{name}" in self._arrays else None

    def require_sound(self, key: str, values: Array) -> None:
        noun, _, what = key.partition(".")
        as_in_file = np.zeros(self._is_kept[noun].size)
        as_in_file[self._is_kept[noun]] = values
        require_sound(self.name, noun, 0, {what: as_in_file})

    def _pore_space(self, phase: float | None) -> Array:
        """PoreSpy makes pores of every phase of an image, and so also of its solid."""
        phases = self.column("pore.phase") if self.first("pore", "phase") else self._is_kept["pore"] * 1.0
        listing = ", ".join(f"{each:g}" for each in np.unique(phases)[:10])
        if phase is not None:
            if phase not in phases:
                raise InputError(f"{self.name} has no pore.phase {phase:g}; its phases are {listing}")
            return phases == phase
        for is_void in (self._is_kept["pore"], *map(self.label, VOID_LABELS), ~self.label("solid")):
            if np.unique(phases[is_void]).size == 1:
                return is_void
        raise InputError(
            f"{self.name} has pores of the phases {listing}. Say which is the pore space with --pore, "
            "or name it 'void' in the phase_alias of snow2"
        )

    def _required(self, key: str, widths: tuple[int, ...]) -> Array:
        if not self.owners[key]:
            raise InputError(f"{self.name} has no {key}, as plain numbers")
        values = self._numbers(key, None)
        if values.shape[1] not in widths or not np.isfinite(values).all():
            raise InputError(f"{self.name}: each row of {key} must have {widths[-1]} numbers")
        return values

    def _numbers(self, key: str, owner: str | None) -> Array:
        if owner is None:
            owner = min(self.owners[key], key=lambda each: each not in self.owners[NETWORK_MARK])
        try:
            values: Array = np.atleast_1d(np.ma.filled(np.ma.asarray(self._arrays[owner + key], float), np.nan))
            return values.reshape(len(values), -1)
        except (ValueError, TypeError):
            raise InputError(f"{self.name}: {key} must be an array of numbers, and not empty") from None


def in_space(points: Array) -> Array:
    """With three coordinates."""
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
