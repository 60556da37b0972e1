"""The files behind a path, which of them are the medium, and the order of its slices.

A path names one file, a folder or a zip archive. Slices are pictures in one folder whose names differ in one number
only. That number may have a sign or decimals, and must rise evenly.
"""

import contextlib
import os
import re
import tempfile
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from functools import partial
from itertools import pairwise
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from hpchomog.errors import InputError
from hpchomog.labdata.text import unreadable
from hpchomog.model.units import GB
from hpchomog.specimens.images import formats, pictures
from hpchomog.specimens.images.formats import ending
from hpchomog.specimens.images.stack import decoding, require_room, some

PIECE = 1 << 20  # bytes that are unpacked at a time
UNEVEN = Decimal("1.5")  # the ratio of two steps from which a slice is missing; rounded depths stay below it
_STATOIL = "_node1.dat"
_NUMBER = re.compile(r"[-+]?\d+(?:\.\d+)?")


class Folder(NamedTuple):
    name: str
    files: list[str]
    open: Callable[[str], IO[bytes]]  # by name, as a real file, which can be mapped

    def select(self, dataset: str | None) -> tuple[list[str], list[str]]:
        """One file or the slices in their order, and the pictures that are left out. `dataset` may name some files."""
        files = [file for file in self.files if dataset in _names(file)] or self.files
        if len(files) == 1:
            return files, []
        drawn = [file for file in files if ending(file) in formats.PICTURES]
        others = [file for file in files if ending(file) not in formats.PICTURES + formats.NOTES]
        if any(ending(file) in formats.HEADERS for file in files):
            others = [file for file in others if ending(file) not in formats.RAW]
        volumes = [group for group in _alike(drawn) if len(group) > 1 or self._is_stack(group[0])]
        volumes += [[file] for file in others if ending(file) in formats.VOLUMES]
        media = volumes or _alike(others) or _alike(drawn)  # a single picture beside other data is their preview
        if not media:
            raise InputError(f"{self.name} holds neither slices nor an image, but {some(files) or 'no file at all'}")
        if networks := [group[0] for group in media if group[0].endswith(_STATOIL)]:
            raise InputError(f"{self.name} holds {some(networks)}, of a network; name one such file itself, unpacked")
        if len(media) > 1:
            names = [group[0] + (f" and {len(group) - 1} like it" if len(group) > 1 else "") for group in media]
            raise InputError(
                f"{self.name} may hold several media: {some(names)}. Name one file, or one folder of an archive, with "
                "--dataset. The names of slices must differ in one number only"
            )
        (chosen,) = media
        if len(chosen) > 1:
            previewed = {_stem(file) for file in chosen if ending(file) in formats.PICTURES}
            for file in others:
                if _pattern(file) == _pattern(chosen[0]) and _stem(file) not in previewed:  # a slice in another format
                    raise formats.refusal(file)
            chosen = _in_order(self.name, chosen)
        return chosen, sorted(set(drawn) - set(chosen))

    def _is_stack(self, name: str) -> bool:
        with self.open(name) as file:
            return formats.signed(file) == "TIFF" and len(pictures.slices_of(name, file, float("inf"))) > 1


@contextlib.contextmanager
def folder_of(path: Path, room: float) -> Iterator[Folder]:
    """Without hidden files. `room` is the memory, in bytes."""
    if path.is_dir():
        yield Folder(path.name, _visible(file.name for file in path.iterdir() if file.is_file()), partial(_open, path))
    elif path.is_file() and zipfile.is_zipfile(path):
        with decoding(path.name, "zip"):
            archive = zipfile.ZipFile(path)
        with archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            require_room(path.name, max((member.file_size for member in members), default=0), room)
            yield Folder(path.name, _visible(member.filename for member in members), partial(_unzip, archive))
    else:
        yield Folder(path.name, [path.name], partial(_open, path.parent))


def unpacked(name: str, read: Callable[[int], bytes], room: float = float("inf")) -> IO[bytes]:
    """What `read` gives, in a file without a name, which goes when it is closed or the process dies."""
    with contextlib.ExitStack() as on_failure:
        file = on_failure.enter_context(tempfile.TemporaryFile())
        while piece := read(PIECE):
            file.write(piece)
            if file.tell() > room:
                raise InputError(f"{name} would unpack to more than the {room / GB:.1f} GB of memory")
        file.seek(0)
        on_failure.pop_all()
        return file


def _visible(names: Iterable[str]) -> list[str]:
    return sorted(name for name in names if not PurePosixPath(name).name.startswith("."))


def _open(folder: Path, name: str) -> IO[bytes]:
    path = folder / name
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} must be a regular file, not a pipe or a device")
        return path.open("rb")
    except OSError as error:
        raise unreadable(path, "medium", error) from None


def _unzip(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    if name not in archive.NameToInfo:
        raise InputError(f"{archive.filename} holds no {name}")
    with decoding(name, "zipped"), archive.open(name) as packed:
        return unpacked(name, packed.read)


def _stem(name: str) -> str:
    return os.path.splitext(name)[0]


def _names(name: str) -> tuple[str, ...]:
    return name, _stem(name), *map(str, PurePosixPath(name).parents)


def _pattern(name: str) -> tuple[str, str]:
    """Its folder, and its stem whatever its numbers."""
    folder, stem = os.path.split(_stem(name))
    return folder, re.sub(r"[-+]*\d+(?:\.\d+)*", "0", stem.lower())


def _alike(names: list[str]) -> list[list[str]]:
    groups = defaultdict(list)
    for name in names:
        groups[_pattern(name)].append(name)
    return list(groups.values())


def _in_order(name: str, slices: list[str]) -> list[str]:
    """A point that all names share may be a decimal one, as in z0.25, or not, as in scan2.10: either may be even."""
    stems = [_stem(file).lower() for file in slices]
    before = os.path.commonprefix(stems)
    after = os.path.commonprefix([stem[::-1] for stem in stems])[::-1]
    end = len(after.lstrip("0123456789"))
    faults = []
    for shared_digits in (r"\d*$", r"(\d+\.)?\d*$"):
        start = len(re.sub(shared_digits, "", before))
        texts = [stem[start : len(stem) - end] for stem in stems]
        if all(map(_NUMBER.fullmatch, texts)):
            numbered = sorted(zip(map(Decimal, texts), slices, strict=True))
            if not (fault := _unevenness(numbered)):
                return [file for _, file in numbered]
            faults.append(fault)
    faults.append(f"the names of slices must differ in one number only, unlike {some(slices)}")
    raise InputError(f"{name}: {faults[0]}")


def _unevenness(numbered: list[tuple[Decimal, str]]) -> str | None:
    step = min(high - low for (low, _), (high, _) in pairwise(numbered))
    for (low, below), (high, above) in pairwise(numbered):
        between = f"{below} and {above}"
        if high == low:
            return f"{between} have the same number; keep one of them"
        if step and high - low >= UNEVEN * step:
            count = round((high - low) / step) - 1
            first, last = low + step, low + count * step
            several = f"slices {first} {'and' if count == 2 else 'to'} {last} are"
            missing = f"slice {first} is" if count == 1 else several
            return f"{missing} missing, between {between}; the slices must be evenly spaced"
    return None
