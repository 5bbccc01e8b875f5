"""A trial on its way to another process. Sampled gains make it large, so it is opened only once."""

import pickle
import uuid
from typing import Any, NamedTuple

from cfma._util import BadTypeError
from cfma.sim.trial import Trial

_opened: dict[str, Trial] = {}


class Parcel(NamedTuple):
    """A pickled trial, and a name that no other has."""

    name: str
    content: bytes

    @classmethod
    def of(cls, trial: Trial) -> "Parcel":
        import cloudpickle  # It takes lambdas, and the functions of a script or a notebook.

        try:
            return cls(uuid.uuid4().hex, cloudpickle.dumps(trial))
        except (pickle.PicklingError, TypeError) as error:
            if trial.is_self_contained:
                raise
            raise BadTypeError(f"channel cannot be sent to a cluster: {error}") from error


def opened(name: str, content: Any) -> Trial | None:
    """The trial of a parcel. Without its ``content``, None unless it is the last one opened."""
    trial = _opened.get(name)
    if trial is None and content is not None:
        trial = pickle.loads(content)
        _opened.clear()
        _opened[name] = trial
    return trial
