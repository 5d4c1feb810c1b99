"""Chunks on a Dask cluster. Results come back over the network, so workers need no shared disk.

The scheduler imports this module too. It is sent only bytes, and never starts JAX.
"""

import itertools
import pickle
import threading
import uuid
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import jaxeq
from jaxeq._errors import InputError

if TYPE_CHECKING:
    from jaxeq._sweeps.running.job import Job
    from jaxeq._sweeps.scenarios.design import Chunk

_JOBS_KEPT = 4
_jobs: dict[str, "Job"] = {}  # In a worker: the sweeps that it has prepared.
_lock = threading.Lock()
_turns = itertools.count()


@contextmanager
def connected(client: Any) -> Generator[Any, None, None]:
    """The caller's client, left open, or one made for a scheduler's address and then closed."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A sweep on a cluster needs Dask, which is not installed. In a clone of jaxeq, run "
            'pip install ".[cluster]"'
        ) from None
    if isinstance(client, distributed.Client):
        yield client
        return
    if not isinstance(client, str) or not client.strip():
        raise InputError(f"client: give a Dask Client or a scheduler's address, not {client!r}.")
    try:
        made = distributed.Client(client, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{client}: no Dask scheduler answered ({error}). Check that it is running, and give "
            "its address as tcp://HOST:PORT."
        ) from None
    with made:
        yield made


def slot_count(client: Any) -> int:
    """Never fewer than 2, since a cluster that scales on demand has no workers until given work."""
    return max(2, sum(client.nthreads().values()))


def on_cluster(
    client: Any, job: "Job", action: str, chunks: Iterator["Chunk"]
) -> Generator[tuple["Chunk", Any], None, None]:
    """Each chunk with the result of the job's method `action`, as they finish."""
    import cloudpickle
    import distributed

    token = f"jaxeq-{uuid.uuid4().hex}"
    # As a task rather than scattered data, the job is sent again if its only holder dies.
    packed = client.submit(bytes, cloudpickle.dumps(job), key=token)
    running: dict[Any, Chunk] = {}
    finished = distributed.as_completed(loop=client.loop)
    try:
        while True:
            # Counted afresh, so that workers who join are used.
            for chunk in itertools.islice(chunks, max(0, 2 * slot_count(client) - len(running))):
                sent = cloudpickle.dumps(chunk)
                arguments = jaxeq.__version__, token, packed, action, sent
                future = client.submit(_work, *arguments, key=f"{token}-{chunk.start}")
                running[future] = chunk
                finished.add(future)
            if not running:
                return
            for future in finished.next_batch():
                result = future.result()
                yield running.pop(future), result
    finally:
        if client.status == "running":
            client.cancel([*running, packed])


def _work(version: str, token: str, packed: bytes, action: str, chunk: bytes) -> Any:
    """Runs in a worker, which importing jaxeq has put in float64 before any array arrives."""
    if version != jaxeq.__version__:
        raise InputError(
            f"A worker has jaxeq {jaxeq.__version__}, and the client has {version}. Install the "
            "same version everywhere."
        )
    from jaxeq._sweeps.running.threads import local_devices

    with _lock:
        if token not in _jobs:
            for stale in list(_jobs)[: 1 - _JOBS_KEPT]:
                del _jobs[stale]
            job = pickle.loads(packed)
            job.prepare()
            _jobs[token] = job
        job, devices = _jobs[token], local_devices()
    return getattr(job, action)(pickle.loads(chunk), devices[next(_turns) % len(devices)])
