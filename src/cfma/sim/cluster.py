"""Batches on a Dask cluster."""

import concurrent.futures
import contextlib
import math
import pickle
import reprlib
import threading
import time
import uuid
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import cfma
from cfma._util import BadTypeError, BadValueError, note, require
from cfma.sim.parcel import Parcel, opened
from cfma.sim.setup import STREAM_VERSION
from cfma.sim.trial import Outcome, Trial

CONNECT_SECONDS = 10.0
REMARK_SECONDS = 3.0  # Of silence at the start. Once there has been an answer, it is a minute.
GRACE_SECONDS = 5.0  # Workers get this long to answer, however short the time for a point is.
SHARED_BYTES = 1 << 20  # A larger trial is sent once, and the workers pass it on.

_RECOUNT_SECONDS = 2.0
_OWN_ERROR = "It was raised on a Dask worker."
_ADVICE = "Install the same cfma, and all that your channel imports, on every machine"


def _release() -> str:
    return f"{cfma.__version__} (noise version {STREAM_VERSION})"


class _Order:
    """A task that runs when it is unpickled.

    Dask gets only ``pickle.loads`` and bytes. Given anything of ours, a scheduler or a worker
    without cfma fails in its own machinery, and the task waits for ever. This way the failure is
    the task's, and comes back with its cause. The trial joins it as pickle's out-of-band buffer.
    """

    def __init__(self, name: str, start: int, end: int) -> None:
        self._arguments = _release(), name, pickle.PickleBuffer(b""), start, end

    def __reduce__(self) -> tuple[Any, ...]:
        return _serve, self._arguments


def _serve(release: str, name: str, content: Any, start: int, end: int) -> bytes:
    if release != _release():
        raise RuntimeError(f"it has cfma {_release()}, and this machine has {release}")
    trial = opened(name, content)
    assert trial is not None
    try:
        return pickle.dumps(trial.run(start, end))
    except Exception as error:
        error.add_note(_OWN_ERROR)
        raise


class Cluster:
    """Dask runs a task again when its worker dies, and the task gives the same counts again."""

    task_seconds = 0.5

    def __init__(self, client: Any) -> None:
        self._client = client
        self._threads: int | None = None  # None while the scheduler does not say.
        self._counted = -math.inf
        self._heard = time.monotonic()
        self._remark_after = REMARK_SECONDS
        self._packed: tuple[Trial, str, Any] | None = None

    def slots(self) -> int:
        if time.monotonic() > self._counted + _RECOUNT_SECONDS:  # Workers come and go.
            with self._connected():
                try:
                    threads = self._client.nthreads(callback_timeout=_RECOUNT_SECONDS)
                    self._threads = sum(threads.values())
                except TimeoutError:
                    self._threads = None
            self._counted = time.monotonic()
        return self._threads or 1

    def submit(self, trial: Trial, start: int, end: int) -> Any:
        with self._connected():
            if self._packed is None or self._packed[0] is not trial:
                self._packed = trial, *self._ship(Parcel.of(trial))
            _, name, content = self._packed
            order = pickle.dumps(_Order(name, start, end), 5, buffer_callback=lambda _: None)
            key = f"cfma-{uuid.uuid4().hex}"
            return self._client.submit(pickle.loads, order, buffers=[content], key=key)

    def _ship(self, parcel: Parcel) -> tuple[str, Any]:
        if len(parcel.content) <= SHARED_BYTES:
            return parcel
        with warnings.catch_warnings():  # Dask advises scattering, which a lost worker would undo.
            warnings.filterwarnings("ignore", "Sending large graph")
            key = f"cfma-trial-{parcel.name}"
            return parcel.name, self._client.submit(bytes, parcel.content, key=key)

    def wait(self, task: Any, seconds: float) -> Outcome | None:
        with self._connected():
            try:
                error = task.exception(timeout=seconds)
                answer = None if task.status == "error" else task.result(GRACE_SECONDS)
            except TimeoutError:
                if self._silence() > min(self._remark_after, self._patience_without_workers()):
                    self._remark()
                return None
        if answer is None:
            if _OWN_ERROR in getattr(error, "__notes__", ()):
                raise error  # As a thread would have raised it.
            raise ConnectionError(
                f"the Dask cluster cannot run the sweep: {type(error).__name__}: {error}. {_ADVICE}"
            ) from error
        self._heard, self._remark_after = time.monotonic(), 60.0
        outcome: Outcome = pickle.loads(answer)
        return outcome

    def is_silent(self) -> bool:
        silent = self._threads == 0 or self._silence() > GRACE_SECONDS
        if silent:
            self._remark()
        return silent

    def cancel(self, tasks: Iterable[Any]) -> None:
        for task in tasks:
            task.release()  # Unlike ``cancel``, it waits for no reply.

    def _silence(self) -> float:
        return time.monotonic() - self._heard

    def _patience_without_workers(self) -> float:
        return math.inf if self._threads else REMARK_SECONDS

    def _remark(self) -> None:
        """Say once in each silence what the sweep is waiting for."""
        if self._remark_after == math.inf:
            return
        self._remark_after = math.inf
        reasons = {None: "its scheduler does not reply", 0: "it has no workers"}
        reason = reasons.get(self._threads, "its workers have not answered yet, and may be busy")
        note(f"waiting for the Dask cluster: {reason}")

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            if self._client.status != "running":
                raise ConnectionError(f"no scheduler is connected (status: {self._client.status})")
            yield
        except (OSError, concurrent.futures.CancelledError) as error:
            raise ConnectionError(f"the Dask cluster failed: {error}") from error


@contextlib.contextmanager
def open_cluster(client: Any, seconds: float) -> Iterator[Cluster]:
    """Use a Dask client, or connect to a scheduler's address. A point may take ``seconds``."""
    distributed = require("distributed", "cluster")
    if isinstance(client, distributed.Client) and not client.asynchronous:
        yield Cluster(client)
    elif isinstance(client, str):
        own = _connect(distributed, client, min(CONNECT_SECONDS, max(seconds, GRACE_SECONDS)))
        try:
            yield Cluster(own)
        finally:
            with contextlib.suppress(OSError):  # The counts are in hand.
                own.close(timeout=GRACE_SECONDS)
    else:
        raise BadTypeError(
            f"client is {reprlib.repr(client)}; it must be a Dask Client that is not "
            "asynchronous, or a scheduler's address"
        )


def _connect(distributed: Any, address: str, seconds: float) -> Any:
    try:
        _, port = distributed.comm.get_address_host_port(address, strict=True)
    except (ValueError, NotImplementedError):
        port = 0
    if not 0 < port < 1 << 16:
        raise BadValueError(
            f"the scheduler's address is {address!r}; it must be like tcp://HOST:8786"
        )
    remark = threading.Timer(REMARK_SECONDS, note, [f"waiting for a Dask scheduler at {address}"])
    remark.start()
    try:
        return distributed.Client(address, timeout=seconds, set_as_default=False)
    except (OSError, RuntimeError, TypeError, ValueError) as error:  # Such as TLS without keys.
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from error
    finally:
        remark.cancel()
