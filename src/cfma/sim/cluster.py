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
from dataclasses import dataclass
from typing import Any

import cfma
from cfma._util import BadTypeError, BadValueError, note, require
from cfma.sim import quarantine
from cfma.sim.parcel import Parcel, opened
from cfma.sim.setup import STREAM_VERSION
from cfma.sim.trial import Outcome, Trial

CONNECT_SECONDS = 10.0
REMARK_SECONDS = 3.0  # Of silence at the start. Once there has been an answer, it is a minute.
GRACE_SECONDS = 5.0  # Workers get this long to answer, however short the time for a point is.
SHARED_BYTES = 1 << 20  # A larger trial is sent once, and the workers pass it on.
RESTART_SECONDS = 30.0  # For new workers to come, when a batch may have killed the last one.
MAX_DEATHS = 32  # Of workers that held one batch. A batch can also kill them from a child process.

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

    def __init__(self, name: str, start: int, end: int, suspect: bool) -> None:
        self._arguments = _release(), name, pickle.PickleBuffer(b""), start, end, suspect

    def __reduce__(self) -> tuple[Any, ...]:
        return _serve, self._arguments


def _serve(
    release: str, name: str, content: Any, start: int, end: int, suspect: bool = False
) -> bytes:
    if release != _release():
        raise RuntimeError(f"it has cfma {_release()}, and this machine has {release}")
    if suspect and (answer := quarantine.run(bytes(content), start, end)):
        return answer
    trial = opened(name, content)
    assert trial is not None
    try:
        return pickle.dumps(trial.run(start, end))
    except Exception as error:
        error.add_note(_OWN_ERROR)
        raise


@dataclass
class _Task:
    """Some frames of a trial, and how many workers have died while they held them."""

    trial: Trial
    start: int
    end: int
    future: Any = None
    deaths: int = 0

    def blamed(self, evidence: str) -> ConnectionError:
        return ConnectionError(
            f"frames {self.start} to {self.end - 1} at {self.trial.link.snr_db:g} dB seem to kill "
            f"the Dask workers: {evidence}. The workers' logs may show a crash or a lack of memory"
        )


class Cluster:
    """Dask runs a task again when its worker dies, and the task gives the same counts again.

    After a few deaths Dask blames the task, though a queue that ends its jobs in turn looks the
    same. Such a task is handed out again, to run in `quarantine`, which tells the two apart.
    """

    task_seconds = 0.5

    def __init__(self, client: Any) -> None:
        self._client = client
        self._threads: int | None = None  # None while the scheduler does not say.
        self._counted = -math.inf
        self._had_workers = time.monotonic()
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
            if self._threads != 0:
                self._had_workers = self._counted
        return self._threads or 1

    def submit(self, trial: Trial, start: int, end: int) -> _Task:
        task = _Task(trial, start, end)
        self._hand_out(task)
        return task

    def _hand_out(self, task: _Task) -> None:
        with self._connected():
            # A large trial is a task too, and may have been given up for the same deaths.
            if (
                self._packed is None
                or self._packed[0] is not task.trial
                or getattr(self._packed[2], "status", None) == "error"
            ):
                self._packed = task.trial, *self._ship(Parcel.of(task.trial))
            _, name, content = self._packed
            order = _Order(name, task.start, task.end, task.deaths > 0)
            pickled = pickle.dumps(order, 5, buffer_callback=lambda _: None)
            key = f"cfma-{uuid.uuid4().hex}"
            task.future = self._client.submit(pickle.loads, pickled, buffers=[content], key=key)

    def _ship(self, parcel: Parcel) -> tuple[str, Any]:
        if len(parcel.content) <= SHARED_BYTES:
            return parcel
        with warnings.catch_warnings():  # Dask advises scattering, which a lost worker would undo.
            warnings.filterwarnings("ignore", "Sending large graph")
            key = f"cfma-trial-{parcel.name}"
            return parcel.name, self._client.submit(bytes, parcel.content, key=key)

    def wait(self, task: _Task, seconds: float) -> Outcome | None:
        from distributed import KilledWorker

        with self._connected():
            try:
                error = task.future.exception(timeout=seconds)
                answer = (
                    None if task.future.status == "error" else task.future.result(GRACE_SECONDS)
                )
            except KilledWorker as killed:  # The answer was lost with its worker, and so on.
                error, answer = killed, None
            except TimeoutError:
                error = answer = None
        if error is None and answer is None:
            if task.deaths and self._counted > self._had_workers + RESTART_SECONDS:
                raise task.blamed(f"{task.deaths} or more died with them, and none is left")
            if self._silence() > min(self._remark_after, self._patience_without_workers()):
                self._remark()
            return None
        if isinstance(error, KilledWorker):
            task.deaths += error.allowed_failures + 1
            if task.deaths >= MAX_DEATHS:
                raise task.blamed(f"{task.deaths} died with them") from error
            task.future.release()
            self._hand_out(task)
            return None
        if isinstance(error, quarantine.CrashError):
            raise task.blamed(str(error)) from None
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

    def cancel(self, tasks: Iterable[_Task]) -> None:
        for task in tasks:
            task.future.release()  # Unlike ``cancel``, it waits for no reply.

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
