"""The link file: versioned JSON with a checksum. docs/formats.md lists its fields."""

import hashlib
import json
import os
import re
from typing import Any

from cfma._core import link as core_link
from cfma._util import BadValueError, Fields, StrPath, atomic_write, file_path
from cfma.channel import channel_from_fields
from cfma.codes import ClassicalCode, PolarCode
from cfma.link.complex import ComplexLink
from cfma.link.kind import LinkKind
from cfma.link.real import RealLink
from cfma.link.wideband import WidebandLink

FORMAT = "cfma-link"
VERSION = 3
MAX_BYTES = 8 << 20  # Eight users with lists take 4.2 MB at the longest frame.
_MAX_SAMPLED_BYTES = 192 << 20  # Of a file that holds sampled gains, and says so near its start.
_SAMPLED = re.compile(r'"model"\s*:\s*"sampled"')


def digest(document: object) -> str:
    """SHA-256 of a JSON value, which its layout, key order and "1" for "1.0" do not change."""
    plain = json.loads(json.dumps(document), parse_float=_whole_if_possible)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _whole_if_possible(text: str) -> float:
    return int(value) if (value := float(text)).is_integer() else value


def dumps(kind: LinkKind) -> str:
    """The text of a link file."""
    document = {"format": FORMAT} | kind.header() | kind.fields()
    return json.dumps(document | {"checksum": digest(document)}, indent=1) + "\n"


def save(kind: LinkKind, path: StrPath) -> None:
    """Write a link file, atomically."""
    with atomic_write(path) as file:
        file.write(dumps(kind).encode())


def _size_limit(text: str | bytes) -> int:
    start = text[:MAX_BYTES]
    found = _SAMPLED.search(start if isinstance(start, str) else start.decode("latin-1"))
    return _MAX_SAMPLED_BYTES if found else MAX_BYTES


def load(path: StrPath) -> LinkKind:
    """Read a link file, but no more of it than `loads` needs to refuse one that is too long."""
    with file_path("path", path).open("rb") as file:
        text = file.read(MAX_BYTES + 1)
        text += file.read(_size_limit(text) - MAX_BYTES)
    return loads(text, os.fspath(path))


def loads(text: str | bytes, source: str) -> LinkKind:
    """Read a link file's text. ``source`` names it in errors."""
    if len(text) > (limit := _size_limit(text)):
        raise BadValueError(f"{source} is not a link file: it is over {limit >> 20} MiB long")
    try:
        document = json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError) as error:
        reason = f"it is not valid JSON ({error})" if text.strip() else "it is empty"
        raise BadValueError(f"{source} is damaged or not a link file: {reason}") from None
    if isinstance(document, dict) and "link_file" in document and "format" not in document:
        raise BadValueError(
            f"{source} is what a command printed with --json, and the link file is its field "
            '"link_file"; `cfma design -o LINK.json` saves that alone'
        )
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise BadValueError(f'{source} is not a link file: it lacks "format": "{FORMAT}"')
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise BadValueError(
            f"{source} has link format version {version}, which is newer than this release reads "
            f"(up to {VERSION}); upgrade cfma"
        )
    try:
        return _parse(document)
    except (ValueError, TypeError, RecursionError) as error:
        if type(error) is TypeError and _is_intact(document):
            raise  # The fault is ours.
        raise BadValueError(f"{source} is a damaged link file: {error}") from None


def _is_intact(document: dict[str, Any]) -> bool:
    content = {name: value for name, value in document.items() if name != "checksum"}
    return bool(document.get("checksum") == digest(content))


def _parse(document: dict[str, Any]) -> LinkKind:
    """Build the link. The core first checks the fields that it runs on, as for the C API."""
    core_link.Link(document).check_runs()
    fields, code = Fields(document), document["code"]
    kind: LinkKind
    if document["version"] > 1 and "channel" in document:
        channel, fer = channel_from_fields(fields.child("channel")), fields.real("fer", 0, 1)
        complex_kind = WidebandLink if channel.is_wideband else ComplexLink
        kind = complex_kind.from_fields(PolarCode.from_dict(code), channel, document, fer)
    else:
        family = PolarCode if code["lattice"] == "polar" else ClassicalCode
        kind = RealLink.from_fields(family.from_dict(code), document)
    fields.text("checksum")
    if not _is_intact(document):
        raise BadValueError(
            "its checksum does not match, so a value has changed since it was saved"
        )
    return kind
