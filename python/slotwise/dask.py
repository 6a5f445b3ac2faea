"""Spread requests over a Dask cluster. Needs the extra `slotwise[dask]`."""

import pickle
import threading
import uuid
from collections import deque
from collections.abc import Iterable
from typing import Any

from slotwise._parties import Server

try:
    import distributed
except ImportError as error:
    raise ImportError("slotwise.dask needs Dask: install the extra slotwise[dask]") from error

__all__ = ["evaluate"]

_IN_FLIGHT_PER_THREAD = 4
# Dask pauses a worker whose process takes 80% of its memory limit, and kills it at 95%.
_MEMORY_SHARE = 0.7


def _memory_limit(worker: Any, asked: int | None) -> int | None:
    """What a server may take, beside all that the worker holds already."""
    whole = worker.memory_manager.memory_limit
    if not whole:
        return asked
    left = max(int(_MEMORY_SHARE * whole - worker.monitor.get_process_memory()), 1)
    return min(asked or left, left)


class _Resident(distributed.WorkerPlugin):
    """The scheduler sends a plugin once to each worker, also to one that joins or restarts."""

    def __init__(self, server: Server) -> None:
        self._pickled = pickle.dumps(server.__reduce__()[1])
        self._server: Server | None = None

    def setup(self, worker: Any) -> None:
        self._lock = threading.Lock()

    def server(self, worker: Any) -> Server:
        # Encoding the weights in `setup` would stall the worker's event loop.
        with self._lock:
            if self._server is None:
                circuit, keys, asked = pickle.loads(self._pickled)
                self._server = Server(circuit, keys, memory_limit=_memory_limit(worker, asked))
                self._pickled = b""
            return self._server


def _evaluate(name: str, request: bytes) -> bytes:
    worker: Any = distributed.get_worker()
    return bytes(worker.plugins[name].server(worker).evaluate(request))


def evaluate(cluster: Any, server: Server, requests: Iterable[bytes]) -> list[bytes]:
    """The responses to `requests`, in order, from the workers of a Dask cluster.

    Each worker gets the circuit and the evaluation keys once, and drops them at the end. Requests
    are taken from the iterable as workers become free. A worker that dies costs only a retry. The
    server keeps within each worker's own memory limit.

    Args:
        cluster: A `distributed.Client`. Its workers need this package.
        server: The circuit and the keys.
        requests: From `Client.encrypt`.
    """
    name = f"slotwise-{uuid.uuid4().hex}"
    in_flight = _IN_FLIGHT_PER_THREAD * max(sum(cluster.nthreads().values()), 1)
    pending: deque[Any] = deque()
    responses = []
    cluster.register_plugin(_Resident(server), name=name)
    try:
        for index, request in enumerate(requests):
            pending.append(cluster.submit(_evaluate, name, request, key=f"{name}-{index}"))
            if len(pending) >= in_flight:
                responses.append(pending.popleft().result())
        while pending:
            responses.append(pending.popleft().result())
        return responses
    finally:
        cluster.cancel(list(pending))
        cluster.unregister_worker_plugin(name)
