"""The link file: versioned JSON with a checksum. docs/links.md lists its fields."""

import hashlib
import json
import math
import re
from typing import Any, BinaryIO

import numpy as np

from cfma._util import MAX_SEED, BadValueError, Fields, integer, real_array, refuse
from cfma.channel import RealChannel, channel_from_fields
from cfma.codes import ClassicalCode, Code, ListCode, PolarCode
from cfma.lattices.classical import NAMES
from cfma.link import arguments
from cfma.link.plan import MAX_TAP, Plan
from cfma.link.reception import ComplexReception, RealReception, Reception
from cfma.link.transmission import Transmission

FORMAT = "cfma-link"
VERSION = 2
MAX_BYTES = 8 << 20  # Eight users with lists take 4.2 MB at the longest frame.
_MAX_SAMPLED_BYTES = 192 << 20  # Of a file that holds sampled gains, and says so near its start.
_SAMPLED = re.compile(r'"model"\s*:\s*"sampled"')


def digest(document: object) -> str:
    """SHA-256 of a JSON value, which its layout, key order and "1" for "1.0" do not change."""
    plain = json.loads(json.dumps(document), parse_float=_whole_if_possible)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _whole_if_possible(text: str) -> float:
    return int(value) if (value := float(text)).is_integer() else value


def identity(reception: Reception) -> dict[str, Any]:
    """The fields that do not depend on the power. Recordings and result files hold their hash."""
    sent = reception.sent
    if isinstance(reception, ComplexReception):
        return {
            "scheme": sent.scheme,
            "channel": reception.channel._identity(),
            "seed": sent.seed,
            "scales": sent.scales,
            "phases": [[phase.real, phase.imag] for phase in sent.phases or ()],
            "code": sent.code.to_dict(),
        }
    plans = reception.plans
    return {
        "scheme": sent.scheme,
        "output": "sums" if sent.is_relay else "messages",
        "seed": sent.seed,
        "scales": sent.scales,
        "interference": plans[0].channel.interference,
        "cancellation": sent.precoding,
        "receivers": [{"gains": p.channel.gains, "coefficients": p.coefficients} for p in plans],
        "code": sent.code.to_dict(),
    }


def _version(reception: Reception) -> int:
    """The lowest that holds this link, so that older releases read all that they can."""
    return 2 if isinstance(reception, ComplexReception) else reception.sent.code.file_version


def dumps(reception: Reception) -> str:
    """The text of a link file."""
    document = {"format": FORMAT, "version": _version(reception), "snr_db": reception.sent.snr_db}
    document |= identity(reception)
    if isinstance(reception, ComplexReception):
        document |= {"channel": reception.channel._to_dict(), "fer": reception.fer}
    else:
        document["receivers"] = [_plan_to_dict(plan) for plan in reception.plans]
    return json.dumps(document | {"checksum": digest(document)}, indent=1) + "\n"


def _size_limit(text: str | bytes) -> int:
    start = text[:MAX_BYTES]
    found = _SAMPLED.search(start if isinstance(start, str) else start.decode("latin-1"))
    return _MAX_SAMPLED_BYTES if found else MAX_BYTES


def read(file: BinaryIO) -> bytes:
    """Enough of a file for `loads` to take or refuse it."""
    text = file.read(MAX_BYTES + 1)
    return text + file.read(_size_limit(text) - MAX_BYTES)


def loads(text: str | bytes, source: str) -> Reception:
    """Read a link file's text. ``source`` names it in errors."""
    if len(text) > (limit := _size_limit(text)):
        raise BadValueError(f"{source} is not a link file: it is over {limit >> 20} MiB long")
    try:
        document = json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError) as error:
        reason = f"it is not valid JSON ({error})" if text.strip() else "it is empty"
        raise BadValueError(f"{source} is damaged or not a link file: {reason}") from None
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


def _parse(document: dict[str, Any]) -> Reception:
    fields = Fields(document)
    version = fields.integer("version", 1, VERSION)
    code = _code(fields.child("code"))
    if version < code.file_version:
        raise BadValueError(f"version is {version}, but its code needs {code.file_version}")
    parse = _complex_reception if version > 1 and "channel" in fields else _real_reception
    reception = parse(fields, code)
    for scale, moment in zip(reception.sent.scales, code.second_moments, strict=True):
        if not math.isclose(scale**2, moment, rel_tol=0.02):
            raise BadValueError("scales does not match the second moments of the shaping lattices")
    for user in range(reception.sent.users):
        code.encoder(user, reception.sent.seed, "portable", False)
    fields.text("checksum")
    if not _is_intact(document):
        raise BadValueError(
            "its checksum does not match, so a value has changed since it was saved"
        )
    return reception


def _complex_reception(fields: Fields, code: Code) -> ComplexReception:
    channel, users = channel_from_fields(fields.child("channel")), len(code.message_bits)
    if channel.users != users:
        raise BadValueError(f"its channel has {channel.users} users, and its code {users}")
    written = code.to_dict()
    if not isinstance(code, PolarCode) or any(
        len({json.dumps(each) for each in values}) > 1
        for values in ([user["fine"] for user in written["users"]], written.get("checks", []))
    ):
        raise BadValueError("the users of a complex link must share one polar lattice and check")
    pairs = real_array("phases", fields.items("phases", users, users))
    if pairs.shape != (users, 2) or np.abs(np.hypot(*pairs.T) - 1).max() > 1e-9:
        raise refuse("phases", pairs, "each must be the two parts of a number of size 1")
    most = arguments.MAX_COMPLEX_DB
    sent = Transmission(
        code=code,
        seed=fields.integer("seed", 0, MAX_SEED),
        scheme=fields.text("scheme", *arguments.COMPLEX_SCHEMES),
        snr_db=fields.real("snr_db", -most, most),
        scales=tuple(arguments.per_user("scales", fields.get("scales"), users, 0, 1e6).tolist()),
        precoding=(0.0,) * users,
        phases=tuple(complex(*pair) for pair in pairs.tolist()),
    )
    return ComplexReception(sent, channel, fields.real("fer", 0, 1))


def _real_reception(fields: Fields, code: Code) -> RealReception:
    users = len(code.message_bits)

    def per_user(key: str, low: float, high: float) -> tuple[float, ...]:
        return tuple(arguments.per_user(key, fields.get(key), users, low, high).tolist())

    clean = fields.get("interference") is None
    interference = None if clean else per_user("interference", 0, arguments.MAX_INTERFERENCE)
    receivers = fields.objects("receivers", arguments.MAX_RECEIVERS)
    plans = tuple(_plan(receiver, users, interference) for receiver in receivers)
    sent = Transmission(
        code=code,
        seed=fields.integer("seed", 0, MAX_SEED),
        scheme=fields.text("scheme", *arguments.SCHEMES),
        snr_db=arguments.snr_db(fields.get("snr_db"), np.array([d.channel.gains for d in plans])),
        scales=per_user("scales", -1e6, 1e6),
        informed=plans[0].channel.informed,
        precoding=per_user("cancellation", -1e30, 1e30),
        is_relay=fields.text("output", "messages", "sums") == "sums",
    )
    for plan in plans:
        sent.readouts(plan.coefficients)
    return RealReception(sent, plans)


def _code(fields: Fields) -> Code:
    if fields.text("lattice", "polar", *NAMES) != "polar":
        return ClassicalCode.from_fields(fields)
    code = PolarCode.from_fields(fields)
    return ListCode.with_checks(code, fields) if "list_size" in fields else code


def _plan_to_dict(plan: Plan) -> dict[str, Any]:
    numbers = {name: value for name, value in vars(plan).items() if name != "channel"}
    return {"gains": plan.channel.gains, **numbers}


def _plan(fields: Fields, users: int, interference: tuple[float, ...] | None) -> Plan:
    coefficients = arguments.coefficients(fields.get("coefficients"), users)
    taps = []
    for stage, row in enumerate(fields.items("taps", len(coefficients), len(coefficients))):
        if not isinstance(row, list) or len(row) != stage + 1:
            raise BadValueError(f"{fields.name('taps')} must have {stage + 1} for stage {stage}")
        taps.append(tuple(integer(fields.name("taps"), tap, -MAX_TAP, MAX_TAP) for tap in row))
    wraps = fields.get("wrap_gain") is not None
    return Plan(
        channel=RealChannel(arguments.gains_of(fields.get("gains"), users), interference),
        coefficients=coefficients,
        input_step=fields.real("input_step", 1e-9, 1e9),
        taps=tuple(taps),
        wrap_gain=fields.real("wrap_gain", -1e30, 1e30) if wraps else None,
        fer=fields.real("fer", 0, 1),
    )
