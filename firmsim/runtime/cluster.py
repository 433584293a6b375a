"""The ordered map on a dask.distributed cluster."""

import logging
import pickle
import re
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import Any

import firmsim
from firmsim.errors import FirmsimError, InputError
from firmsim.runtime.display import say
from firmsim.runtime.tasks import in_order, thread_count
from firmsim.runtime.transport import packed

CONNECT_SECONDS = 10.0
LOOPBACK = "127.0.0.1"
# A terminal sends Ctrl-C to the workers too, but stopping them is the client's business.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"
# Given no host, dask would start a cluster of its own or use its in-process transport.
_ADDRESS = re.compile(r"(?:(?:tcp|tls)://)?(?:[\w.-]+|\[[0-9A-Fa-f:]+\]):(?P<port>[0-9]{1,5})")


@contextmanager
def connected(scheduler: Any, threads: int | None = None) -> Iterator[Any]:
    """A client for an address or for "local". The caller's own client, or None, passes through."""
    if scheduler is None:
        yield None
    elif isinstance(scheduler, _distributed().Client):
        if scheduler.status != "running":
            raise InputError("The dask client is closed. Give one that is connected.")
        yield scheduler
    else:
        with ExitStack() as stack:
            if isinstance(scheduler, str) and scheduler == "local":
                scheduler = stack.enter_context(local_cluster(threads)).scheduler_address
            try:
                yield stack.enter_context(_connect(scheduler))
            except KeyboardInterrupt:  # an orderly close waits for running tasks
                threading.Thread(target=stack.pop_all().close, daemon=True).start()
                raise


def local_cluster(workers: int | None) -> Any:
    """Worker processes that no other machine can reach: dask's defaults listen everywhere."""
    return _distributed().LocalCluster(
        n_workers=thread_count(workers),
        threads_per_worker=1,
        processes=True,
        protocol="tcp://",
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        worker_dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
        preload=[_IGNORE_CTRL_C],
    )


def cluster_map(
    task: Callable[[Any], Any], items: Iterable[Any], scheduler: Any, threads: int
) -> Generator[Any, None, None]:
    """The task travels once. Whatever a dead worker held, the scheduler computes again."""
    with connected(scheduler, threads) as client, _explaining_losses():
        slots = _Slots(client)
        shared = _send(client, task)

        def submit(item: Any) -> Any:
            # Inside a partial, dask does not search the item for tasks or keys of its own.
            return client.submit(partial(_apply, packed(item)), shared, pure=False)

        with closing(in_order(submit, items, slots.ahead)) as results:
            yield from map(pickle.loads, results)


class _Slots:
    """How many tasks keep the cluster busy. Batch workers come and go, so it asks again."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.tasks_to_recount = 0
        self.threads = 0
        if not client.nthreads():
            say("The scheduler has no workers yet. Waiting for one; Ctrl-C stops.")

    def ahead(self) -> int:
        if self.tasks_to_recount <= 0:
            self.threads = max(sum(self.client.nthreads().values()), 1)
            self.tasks_to_recount = 8 * self.threads
        self.tasks_to_recount -= 1
        return 3 * self.threads + 1


def _distributed() -> Any:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            'A scheduler needs dask. In firmsim\'s source folder, run: pip install ".[cluster]"'
        ) from error
    return distributed


def _connect(address: Any) -> Any:
    match = _ADDRESS.fullmatch(address) if isinstance(address, str) else None
    if not match or not 0 < int(match["port"]) < 2**16:
        raise InputError(
            f"scheduler is {address!r}. Give an address such as tcp://HOST:8786, the word local "
            "for worker processes on this machine or, from Python, a dask Client."
        )
    try:
        return _distributed().Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, RuntimeError, TypeError) as error:  # the last two: TLS is not set up
        raise InputError(
            f"Cannot reach a dask scheduler at {address} ({error}). Check the address, and that "
            "`dask scheduler` is running there."
        ) from error


def _send(client: Any, task: Callable[[Any], Any]) -> Any:
    """The task as a result of the cluster's: scattered data would die with its worker."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Sending large graph")
        return client.submit(_unpack, firmsim.__version__, packed(task), pure=False)


def _unpack(version: str, payload: bytes) -> tuple[str, Any]:
    _require_version(version)
    return version, pickle.loads(payload)


def _apply(item: bytes, shared: tuple[str, Callable[[Any], Any]]) -> bytes:
    version, task = shared
    _require_version(version)
    return packed(task(pickle.loads(item)))


def _require_version(version: str) -> None:
    if version != firmsim.__version__:
        raise InputError(
            f"A worker has firmsim {firmsim.__version__}, and this process has {version}. "
            "Install the same version everywhere."
        )


@contextmanager
def _explaining_losses() -> Iterator[None]:
    from concurrent.futures import CancelledError

    try:
        yield
    except _distributed().KilledWorker as error:
        raise FirmsimError(
            "One task killed every worker that tried it, most likely for want of memory. Give "
            "each worker more memory or fewer threads, and run again."
        ) from error
    except (CancelledError, ConnectionError, _distributed().comm.CommClosedError) as error:
        raise FirmsimError(
            "The connection to the dask scheduler was lost. Start it, and run again."
        ) from error
    except (ModuleNotFoundError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "deserializ" not in str(error):
            raise
        raise InputError(
            "The cluster cannot load firmsim's tasks. Start the scheduler and the workers from an "
            "environment that has the same firmsim and Python as this one."
        ) from error
