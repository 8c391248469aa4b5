"""Where fits run: in this process, on this machine's cores, or on a Dask cluster."""

import logging
import multiprocessing
import os
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager

from edgefc.core.errors import EdgefcError

SCHEDULER_TIMEOUT_S = 30
WORKERS_TIMEOUT_S = 60


@contextmanager
def open_workers(workers: int = 1, scheduler: str | None = None) -> Iterator[Executor | None]:
    """Give an executor for fits, or None where they run in this process."""
    if scheduler:
        with _cluster(scheduler) as executor:
            yield executor
    elif workers > 1:
        context = multiprocessing.get_context("spawn")  # polars' threads do not survive a fork
        pool = ProcessPoolExecutor(workers, context, initializer=_end_with_parent)
        try:
            yield pool
        except BrokenExecutor:
            raise EdgefcError(
                "a worker process died, most likely for lack of memory. Use fewer workers."
            ) from None
        finally:
            pool.shutdown(cancel_futures=True)
    else:
        yield None


def _end_with_parent() -> None:
    """A pool's workers would otherwise wait for ever on a parent that was killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    import dask.config
    from distributed import Client, KilledWorker

    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        client = Client(address, timeout=SCHEDULER_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError):
        raise EdgefcError(
            f"no Dask scheduler answers at {address}. Start `dask scheduler`, and give its "
            "address like tcp://HOST:8786."
        ) from None
    # Readings from files travel with their task, which Dask would warn of.
    with client, dask.config.set({"distributed.admin.large-graph-warning-threshold": "4GB"}):
        try:
            client.wait_for_workers(1, timeout=WORKERS_TIMEOUT_S)
        except TimeoutError:
            raise EdgefcError(f"{address} has no workers. Start `dask worker {address}`.") from None
        try:
            yield client.get_executor(pure=False)
        except KilledWorker:
            raise EdgefcError(
                "one fit ended every Dask worker that tried it, most likely for lack of memory. "
                "Give the workers a higher --memory-limit."
            ) from None
