"""SigMF archives, read in place: one recording, or the streams of a collection."""

import reprlib
import tarfile
import zipfile
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import IO, cast

from cfma._util import BadValueError
from cfma.radio.recordings.metadata import COLLECTION, DATA, META, Metadata, collection_members
from cfma.radio.recordings.tracks import ARCHIVE_ERRORS, Recording, bytes_left


def open_archive(path: Path, stack: ExitStack, retime: bool) -> list[Recording]:
    """Open the recordings that belong side by side."""
    try:
        archive = _Archive(path, stack)
        metas = archive.chosen()
        parts: list[Recording] = []
        datasets = []
        for own in metas:
            meta = Metadata(archive.open(own), f"{path}: {own}")
            folder, slash, own_name = own.rpartition("/")
            dataset = folder + slash + meta.dataset(own_name)
            data = archive.open(dataset, apart=bool(parts))
            parts.append(
                meta.recording(
                    own if len(metas) > 1 else str(path), data, archive.sizes[dataset], retime
                )
            )
            datasets.append(dataset)
    except (*ARCHIVE_ERRORS, RuntimeError) as error:  # The last is an encrypted or exotic zip.
        reason = str(error).splitlines()[0].rstrip(":") if str(error) else type(error).__name__
        raise BadValueError(f"{path} is a damaged or truncated archive ({reason})") from None
    if others := [name for name in archive.ending_in(DATA) if name not in datasets]:
        parts[0].remarks.append(
            f"the archive's other datasets were left out: {reprlib.repr(others)}"
        )
    return parts


class _Archive:
    """The files in a tar or zip archive."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._path, self._stack = path, stack
        self._file = stack.enter_context(path.open("rb"))
        if bytes_left(self._file) == 0:
            raise BadValueError(f"{path} is empty")
        self._zip = None
        if path.name.lower().endswith(".zip"):
            self._zip = stack.enter_context(zipfile.ZipFile(self._file))
            self.sizes = {item.filename: item.file_size for item in self._zip.infolist()}
        else:
            self._tar = stack.enter_context(tarfile.open(fileobj=self._file))  # noqa: SIM115
            self._members = {item.name: item for item in self._tar if item.isfile()}
            self.sizes = {name: item.size for name, item in self._members.items()}

    def ending_in(self, suffix: str) -> list[str]:
        """Name the files with this suffix, less the "._" ones that macOS adds to an archive."""
        return [n for n in self.sizes if n.endswith(suffix) and PurePosixPath(n).name[:2] != "._"]

    def open(self, name: str, apart: bool = False) -> IO[bytes]:
        """Open a file. ``apart`` gives it its own reader, as a compressed tar seeks back slowly."""
        if name not in self.sizes:
            raise BadValueError(
                f"{self._path} lacks its dataset {name}: it is truncated or incomplete"
            )
        if self._zip:
            return self._stack.enter_context(self._zip.open(name))
        if self._members[name].issparse():  # Its header alone could stand for terabytes of zeros.
            raise BadValueError(f"{self._path} holds {name} as a sparse file; extract it with tar")
        tar = self._stack.enter_context(tarfile.open(self._path)) if apart else self._tar  # noqa: SIM115
        return self._stack.enter_context(cast("IO[bytes]", tar.extractfile(self._members[name])))

    def chosen(self) -> list[str]:
        """Name the metadata of the collection's streams, or of the only recording."""
        metas, collections = self.ending_in(META), self.ending_in(COLLECTION)
        if not metas:
            raise BadValueError(
                f"{self._path} has no {META} file: it is truncated, or not a SigMF archive"
            )
        if len(collections) == 1:
            source = f"{self._path}: {collections[0]}"
            members = collection_members(self.open(collections[0]), source)
            return [self._member(metas, name, source) for name in members]
        if len(metas) > 1:
            raise BadValueError(
                f"{self._path} holds {len(metas)} recordings, and no collection that says which "
                f"are the antennas; extract them with tar or unzip, and give their {META} files"
            )
        return metas

    @staticmethod
    def _member(metas: list[str], name: str, source: str) -> str:
        found = [meta for meta in metas if PurePosixPath(meta).name == name]
        if len(found) != 1:
            raise BadValueError(f"{source} lists {name}, and the archive holds {len(found)} of it")
        return found[0]
