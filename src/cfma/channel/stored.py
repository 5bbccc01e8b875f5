"""A complex channel from the fields of a link file."""

import base64
import math

import numpy as np

from cfma._util import MAX_LENGTH, MAX_USERS, BadValueError, Fields, real_array, refuse
from cfma.channel.grid import Grid
from cfma.channel.matrix import MAX_ANTENNAS, MatrixChannel, Rayleigh, Rician
from cfma.channel.sampled import FixedGains, SampledGains
from cfma.channel.tdl import TDL


def channel_from_fields(fields: Fields) -> MatrixChannel:
    """The inverse of `MatrixChannel._to_dict`, with every value checked."""
    model = fields.text("model", "rayleigh", "rician", "sampled", "fixed", "tdl")
    users = fields.integer("users", 1, MAX_USERS)
    antennas = fields.integer("antennas", 1, MAX_ANTENNAS)
    if model == "fixed":
        pairs = real_array(fields.name("gains"), fields.get("gains"))
        if pairs.shape != (antennas, users, 2):
            raise refuse(fields.name("gains"), pairs, f"it must be {antennas} × {users} × 2")
        return FixedGains(pairs[..., 0] + 1j * pairs[..., 1])
    if model == "sampled":
        shape, grid = [antennas, users], None
        if "runs" in fields:
            shape.append(fields.integer("runs", 1, MAX_LENGTH))
            grid = None if fields.get("grid") is None else Grid._from_fields(fields.child("grid"))
        data = base64.b64decode(fields.text("gains"), validate=True)
        if len(data) % (8 * math.prod(shape)):
            raise BadValueError(f"{fields.name('gains')} does not hold whole matrices")
        return SampledGains(np.frombuffer(data, "<c8").reshape(-1, *shape), grid=grid)
    levels = fields.items("path_gains_db", users, users)
    if model == "tdl":
        return TDL(
            fields.get("profile"),
            users,
            antennas,
            Grid._from_fields(fields.child("grid")),
            doppler_hz=fields.get("doppler_hz"),
            delay_spread_s=fields.get("delay_spread_s"),
            correlation=fields.text("correlation"),
            path_gains_db=levels,
        )
    if model == "rician":
        return Rician(users, antennas, fields.get("k_factor_db"), levels)
    return Rayleigh(users, antennas, levels)
