"""Models in gzip, zip and COMBINE archives. They are unpacked in memory, and only up to a limit."""

import gzip
import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple
from urllib.parse import unquote
from xml.parsers import expat

from mesokin import limits
from mesokin.errors import StudyError, located, quoted

_GZIP_MARK = b"\x1f\x8b"
_ZIP_MARK = b"PK\x03\x04"
_ZIP_ENTRY_MARK = b"PK\x01\x02"
_MANIFEST = "manifest.xml"
_MANIFEST_BYTES = 2**20
_OPENING_BYTES = 2**14
"""Enough of an XML file to reach its root."""
_SBML_ROOT = re.compile(rb"<(\w+:)?sbml[\s>]")
_SED_ML_ROOT = re.compile(rb"<(\w+:)?sedML[\s>]")
_SED_ML_UNREAD = "the archive's SED-ML is not read: put any values that it sets in the study"


class Member(NamedTuple):
    name: str
    data: bytes
    doubts: list[str]


class _Entry(NamedTuple):
    """One entry of a COMBINE archive's manifest."""

    location: str
    format: str
    is_master: bool


@contextmanager
def _refusing_damage(kind: str) -> Iterator[None]:
    try:
        yield
    except StudyError:
        raise
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError,
            OverflowError):  # fmt: skip
        raise StudyError(
            f"is no sound {kind} file, and may be cut short: fetch or pack it again"
        ) from None


def _checked(data: bytes) -> bytes:
    if len(data) > limits.MODEL_BYTES:
        raise StudyError(f"unpacks to over {limits.MODEL_BYTES >> 20} MB: reduce the model")
    is_tar = data[257:262] == b"ustar"
    if is_tar or data.startswith((_GZIP_MARK, _ZIP_MARK)):
        raise StudyError("holds another archive: unpack it, and give the model's own file")
    return data


def gunzip(data: bytes) -> bytes:
    # A browser may unpack a download and keep its name.
    if not data.startswith(_GZIP_MARK):
        return data
    if data.count(_GZIP_MARK + b"\x08") > limits.ARCHIVE_MEMBERS:
        raise StudyError(f"has over {limits.ARCHIVE_MEMBERS:,} parts: pack the model again")
    with _refusing_damage("gzip"), gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
        return _checked(file.read(limits.MODEL_BYTES + 1))


def _inner_path(name: str) -> str:
    path = posixpath.normpath(name.replace("\\", "/"))
    if re.match(r"/|\.\.(/|$)|[A-Za-z]+:/", path):
        raise StudyError(f"the path {quoted(name)} leads out of the archive: pack it again")
    return path


class _Zip:
    def __init__(self, data: bytes, is_model: Callable[[str], bool]) -> None:
        self.is_model = is_model
        # Counted before zipfile builds its list of them.
        if data.count(_ZIP_ENTRY_MARK) > limits.ARCHIVE_MEMBERS:
            raise StudyError(f"has over {limits.ARCHIVE_MEMBERS:,} members: pack the model alone")
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        self.members: dict[str, zipfile.ZipInfo] = {}
        self._repeated: set[str] = set()
        for member in self._archive.infolist():
            path = _inner_path(member.filename)
            is_litter = path.startswith("__MACOSX/") or posixpath.basename(path).startswith(".")
            if path in self.members:
                self._repeated.add(path)
            if not member.filename.endswith("/") and not is_litter:
                self.members[path] = member

    def read(self, path: str, most: int) -> bytes:
        member = self.members[path]
        with located(quoted(path)):
            if path in self._repeated:
                raise StudyError("is in the archive twice: keep one")
            if member.flag_bits & 1:
                raise StudyError("is encrypted: pack it without a password")
            # zipfile does not bound what the other methods unpack to.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise StudyError("is packed by another method than deflate: pack it again")
        with self._archive.open(member) as file:
            return file.read(most)

    def spellings(self, entry: _Entry) -> list[str]:
        """The members that an entry may mean."""
        paths = [_inner_path(entry.location), _inner_path(unquote(entry.location))]
        return [path for path in paths if path in self.members]

    def has_root(self, path: str, root: re.Pattern[bytes]) -> bool:
        return bool(root.search(self.read(path, _OPENING_BYTES).replace(b"\0", b"")))

    def holds_model(self, path: str) -> bool:
        """Judged by content, since an archive also has XML files that are no models."""
        is_named = self.is_model(path) and not path.lower().endswith(".xml")
        return is_named or self.has_root(path, _SBML_ROOT)

    def is_listed_model(self, entry: _Entry) -> bool:
        """A master is known by its content, since some tools list it as plain XML or text."""
        if re.search(r"/sbml\b", entry.format):
            return True
        with suppress(StudyError):
            return entry.is_master and any(map(self.holds_model, self.spellings(entry)[:1]))
        return False


def _entries(manifest: bytes, folder: str) -> list[_Entry]:
    entries = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        if tag.rpartition(":")[2] == "content":
            location = posixpath.join(folder, attributes.get("location", "").lstrip("/"))
            is_master = attributes.get("master", "").lower() in ("true", "1")
            entries.append(_Entry(location, attributes.get("format", "").lower(), is_master))

    def doctype(*_: object) -> None:
        raise StudyError("has a DOCTYPE, which a manifest does not use: remove it")

    if len(manifest) > _MANIFEST_BYTES:
        raise StudyError(f"is over {_MANIFEST_BYTES >> 20} MB: pack the model alone")
    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.StartDoctypeDeclHandler = doctype
    try:
        parser.Parse(manifest, True)
    except (expat.ExpatError, LookupError):
        raise StudyError(
            f"line {parser.ErrorLineNumber}: is not valid XML: pack the archive again"
        ) from None
    return entries


def _listed_models(archive: _Zip, doubts: list[str]) -> list[str]:
    """The models that a manifest lists, or its master among them."""
    manifests = [path for path in archive.members if posixpath.basename(path) == _MANIFEST]
    if _MANIFEST not in manifests and len(manifests) != 1:
        return []
    manifest = min(manifests, key=len)
    data = archive.read(manifest, _MANIFEST_BYTES + 1)
    with located(_MANIFEST):
        entries = _entries(data, posixpath.dirname(manifest))
    if any(re.search("sed-?ml", entry.format) for entry in entries):
        doubts.append(_SED_ML_UNREAD)
    models = [entry for entry in entries if archive.is_listed_model(entry)]
    masters = [entry for entry in models if entry.is_master]
    masters = [entry for entry in masters if "/sbml" in entry.format] or masters
    if len(models) > len(masters) == 1:
        doubts.append(f"of the archive's models, its master {quoted(masters[0].location)} is read")

    paths = []
    for entry in masters or models:
        if not (present := archive.spellings(entry)):
            raise StudyError(
                f"{_MANIFEST} lists {quoted(entry.location)}, which the archive lacks: add it"
            )
        paths.append(present[0])
    return list(dict.fromkeys(paths))


def _models_by_name(archive: _Zip) -> list[str]:
    paths = [path for path in archive.members if archive.is_model(path)]
    if len(paths) == 1 and not archive.has_root(paths[0], _SED_ML_ROOT):
        return paths
    # An archive of SED-ML may name its model without a suffix.
    bare = [path for path in archive.members if not posixpath.splitext(path)[1]]
    named = [path for path in paths if archive.holds_model(path)]
    return named or [path for path in bare if archive.holds_model(path)]


def _has_sed_ml(archive: _Zip) -> bool:
    with suppress(StudyError):
        for path in archive.members:
            suffix = posixpath.splitext(path)[1].lower()
            if suffix == ".sedml" or (suffix == ".xml" and archive.has_root(path, _SED_ML_ROOT)):
                return True
    return False


def model_in_zip(data: bytes, is_model: Callable[[str], bool]) -> Member:
    """The one that a manifest names, or else the only one whose name passes `is_model`."""
    doubts: list[str] = []
    with _refusing_damage("zip"):
        archive = _Zip(data, is_model)
        paths = _listed_models(archive, doubts) or _models_by_name(archive)
        if _SED_ML_UNREAD not in doubts and _has_sed_ml(archive):
            doubts.append(_SED_ML_UNREAD)
        if not paths:
            raise StudyError(
                "holds no SBML, Antimony or .net file, and archives within it are not opened: "
                "unpack it, and give the model's own file"
            )
        if len(paths) > 1:
            raise StudyError(
                f"holds {len(paths)} models ({', '.join(map(quoted, paths[:5]))}): "
                "unpack the one that you mean, or mark it as master in the manifest"
            )
        content = archive.read(paths[0], limits.MODEL_BYTES + 1)
    with located(quoted(paths[0])):
        return Member(paths[0], _checked(content), doubts)
