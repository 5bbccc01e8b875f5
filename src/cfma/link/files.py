"""The link file: versioned JSON with a checksum. docs/links.md lists its fields."""

import hashlib
import json
import math
from typing import Any

import numpy as np

from cfma._util import MAX_SEED, BadValueError, Fields, integer
from cfma.channel import RealChannel
from cfma.codes import ClassicalCode, Code, ListCode, PolarCode
from cfma.lattices.classical import NAMES
from cfma.link import arguments
from cfma.link.plan import MAX_TAP, Plan
from cfma.link.transmission import Transmission

FORMAT = "cfma-link"
VERSION = 1
MAX_BYTES = 4 << 20


def digest(document: object) -> str:
    """SHA-256 of a JSON value, which its layout, key order and "1" for "1.0" do not change."""
    plain = json.loads(json.dumps(document), parse_float=_whole_if_possible)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _whole_if_possible(text: str) -> float:
    return int(value) if (value := float(text)).is_integer() else value


def identity(sent: Transmission, plans: tuple[Plan, ...]) -> dict[str, Any]:
    """The fields that do not depend on the power. Recordings and result files hold their hash."""
    return {
        "scheme": sent.scheme,
        "output": "sums" if sent.is_relay else "messages",
        "seed": sent.seed,
        "scales": sent.scales,
        "interference": plans[0].channel.interference,
        "cancellation": sent.precoding,
        "receivers": [{"gains": d.channel.gains, "coefficients": d.coefficients} for d in plans],
        "code": sent.code.to_dict(),
    }


def dumps(sent: Transmission, plans: tuple[Plan, ...]) -> str:
    """The text of a link file."""
    document = {"format": FORMAT, "version": VERSION, "snr_db": sent.snr_db}
    document |= identity(sent, plans)
    document["receivers"] = [_plan_to_dict(plan) for plan in plans]
    return json.dumps(document | {"checksum": digest(document)}, indent=1) + "\n"


def loads(text: str | bytes, source: str) -> tuple[Transmission, tuple[Plan, ...]]:
    """Read a link file's text. ``source`` names it in errors."""
    if len(text) > MAX_BYTES:
        raise BadValueError(f"{source} is not a link file: it is over {MAX_BYTES >> 20} MiB long")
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
        raise BadValueError(f"{source} is a damaged link file: {error}") from None


def _parse(document: dict[str, Any]) -> tuple[Transmission, tuple[Plan, ...]]:
    fields = Fields(document)
    fields.integer("version", 1, VERSION)
    code = _code(fields.child("code"))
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
    for scale, moment in zip(sent.scales, code.second_moments, strict=True):
        if not math.isclose(scale**2, moment, rel_tol=0.02):
            raise BadValueError("scales does not match the second moments of the shaping lattices")
    for plan in plans:
        sent.readouts(plan.coefficients)
    for user in range(users):
        code.encoder(user, sent.seed, "portable")
    if fields.text("checksum") != digest({k: v for k, v in document.items() if k != "checksum"}):
        raise BadValueError(
            "its checksum does not match, so a value has changed since it was saved"
        )
    return sent, plans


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
