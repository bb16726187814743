"""Spreads a search's runs over the workers of a Dask cluster. It needs the `cluster` extra."""

import contextlib
import io
import itertools
import math
import pickle
import secrets
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from agileopt import registry
from agileopt.engine.budget import MAX_RUNS, Budget
from agileopt.engine.engine import Engine
from agileopt.engine.interrupt import Interrupt
from agileopt.engine.pool import Pool
from agileopt.engine.search import Found, Search
from agileopt.engine.teams import island_runs
from agileopt.errors import BackendError, require_extra
from agileopt.model.memo import Memo

with require_extra("cluster"):
    import cloudpickle
    import distributed

CONNECT_SECONDS = 10
SHARDS_PER_WORKER = 8  # of a work budget, so that a slow or lost worker holds up little
POLL_SECONDS = 0.1
RETURN_SECONDS = 0.02  # kept back from a time limit, for the answers to travel
PATIENCE_SECONDS = 0.25  # past the deadline, for the other workers once one has answered
ATTEMPTS = 3
_turns: dict[str, threading.Lock] = {}  # by worker: a share of instances takes all of its threads, or its whole GPU


class Hardware(NamedTuple):
    backend: str
    threads: int | None
    device: int | None
    width: int | None


class Outcome(NamedTuple):
    found: Found
    first_run: int
    statistics: dict[str, Any]
    loading_seconds: float
    pool: Pool | None


@contextlib.contextmanager
def client_of(cluster: Any) -> Iterator[Any]:
    """Yield a client with workers, given one, a cluster, or a scheduler's address."""
    with contextlib.ExitStack() as stack:
        try:
            if not isinstance(cluster, distributed.Client):
                cluster = stack.enter_context(
                    distributed.Client(cluster, timeout=CONNECT_SECONDS, set_as_default=False)
                )
        except (OSError, ValueError, TypeError) as error:
            raise BackendError(f"there is no Dask scheduler at {cluster}: {error}") from None
        _workers(cluster)
        yield cluster


def completed(futures: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
    """Yield the futures as they finish, with their results."""
    try:
        yield from (
            (future, future.result())
            for future in distributed.as_completed(futures, loop=next(iter(futures)).client.loop)
        )
    except (distributed.KilledWorker, distributed.CancelledError) as error:
        raise BackendError(f"the cluster failed: {error}") from error


@contextlib.contextmanager
def connected(cluster: Any, hardware: Hardware) -> Iterator[Callable[..., Engine]]:
    """Yield what makes an engine for one solve, and clear the workers after it."""
    with client_of(cluster) as client, contextlib.ExitStack() as cleanups:
        yield partial(ClusterEngine, client, hardware, cleanups)


def _workers(client: Any) -> list[str]:
    give_up = time.monotonic() + CONNECT_SECONDS
    while not (workers := sorted(client.nthreads())):
        if time.monotonic() > give_up:
            raise BackendError(f"the cluster has had no worker for {CONNECT_SECONDS} s")
        time.sleep(POLL_SECONDS)
    return workers


class Parcel(distributed.WorkerPlugin):  # type: ignore[misc]
    """A search, with those of its arrays that no earlier parcel brought.

    The scheduler hands a plugin once to each worker, even to one that joins or restarts later.
    """

    def __init__(self, name: str, search: bytes, arrays: dict[int, Any], seconds: float) -> None:
        self.name, self.search, self.arrays, self.seconds = name, search, arrays, seconds

    def setup(self, worker: Any) -> None:
        self.deadline, self.stopped, self.memo = time.monotonic() + self.seconds, False, Memo()
        self.turn = threading.Lock()  # a shard takes all of the worker's threads, or its whole GPU

    def teardown(self, worker: Any) -> None:
        self.stopped = True


def _stop(name: str, dask_worker: Any) -> None:
    if name in dask_worker.plugins:
        dask_worker.plugins[name].stopped = True


def _run_shard(
    names: list[str], hardware: Hardware, seed: int, first_run: int, runs: int | None, budget: Budget, alternatives: int
) -> Outcome:
    worker = distributed.get_worker()
    parcel, arrays = (
        worker.plugins[names[-1]],
        {key: array for name in names for key, array in worker.plugins[name].arrays.items()},
    )
    unpickler = type("Reader", (pickle.Unpickler,), {"persistent_load": staticmethod(arrays.__getitem__)})
    search = unpickler(io.BytesIO(parcel.search)).load()
    backend, host = registry.open_backends(*hardware._replace(threads=hardware.threads or worker.state.nthreads))
    with parcel.turn:
        seconds = None if math.isinf(parcel.seconds) else max(0.0, parcel.deadline - time.monotonic())
        memo = worker.plugins[names[0]].memo
        engine = Engine(
            backend,
            host,
            replace(budget, seconds=seconds, runs=runs),
            seed,
            Interrupt(),
            lambda _: parcel.stopped,
            memo,
        )
        engine.pooling.wanted, engine.pooling.choosing_share = alternatives, 0.0  # the client has kept that time back
        found = engine.run(search, first_run=first_run)
        parcel.deadline += backend.loading_seconds
    return Outcome(found, first_run, engine.statistics(), backend.loading_seconds, engine.pooling.pool)


class ClusterEngine(Engine):
    """Shards hold whole islands of teams and ties go to the lowest run, so a work budget gives what one machine would."""

    def __init__(self, client: Any, hardware: Hardware, cleanups: contextlib.ExitStack, *arguments: Any) -> None:
        self._client, self._hardware, self._cleanups = client, hardware, cleanups
        self._parcels: list[str] = []
        self._sent: dict[int, Any] = {}  # by `id`, which holding them keeps unique
        self._remote: dict[str, Any] = {}
        self.loading_seconds = 0.0  # on the workers
        super().__init__(*arguments)
        self.clock.loaders.append(self)

    def run(self, search: Search, share: float = 1.0, first_run: int = 0) -> Found:
        workers = _workers(self._client)
        pool = self.pooling.pool_for(search, self.clock)
        seconds = share * (self.seconds_left - search.finishing_seconds) - RETURN_SECONDS
        end = self.seconds + seconds
        self._send(search, seconds)
        self.clock.interrupt.armed = True
        pending = {
            self._client.submit(
                _run_shard,
                self._parcels,
                self._hardware,
                self.seed,
                first_run + first,
                runs,
                self.budget,
                self.pooling.wanted if pool else 0,
                pure=False,
                workers=None if worker is None else [worker],
                allow_other_workers=worker is not None,
            )
            for worker, first, runs in self._shards(search, workers)
        }
        self._cleanups.callback(self._client.cancel, list(pending))  # before their parcel goes
        outcomes = self._gather(pending, search, end)
        self.runs += sum(outcome.statistics["runs"] for outcome in outcomes)
        self.steps += sum(outcome.statistics["steps"] for outcome in outcomes)
        self.loading_seconds += max(outcome.loading_seconds for outcome in outcomes)
        for outcome in outcomes:
            if pool and outcome.pool:
                pool.merge(outcome.pool)
        best = min(outcomes, key=lambda outcome: (outcome.found.score, outcome.first_run))
        self._remote = {
            key: best.statistics[key] for key in ("backend", "threads", "device", "width") if key in best.statistics
        }
        self._remote["workers"] = len(workers)
        return best.found

    def statistics(self) -> dict[str, Any]:
        return {**{key: value for key, value in super().statistics().items() if key != "threads"}, **self._remote}

    def _shards(self, search: Search, workers: list[str]) -> list[tuple[str | None, int, int | None]]:
        """Return each shard's worker, if it matters, its first run and its number of runs."""
        runs = 1 if search.deterministic else self.budget.runs
        if runs is None:
            return [(worker, index * MAX_RUNS, None) for index, worker in enumerate(workers)]
        is_timed = self.budget.seconds is not None
        steps, team_bits = self.steps_of(search), self.team_bits_of(search)
        unit = island_runs(search, team_bits) if steps else 1 << team_bits
        size = unit * -(-runs // (unit * len(workers) * (1 if is_timed else SHARDS_PER_WORKER)))
        places = workers if is_timed else itertools.repeat(None)
        return [
            (worker, first, min(size, runs - first))
            for worker, first in zip(places, range(0, runs, size), strict=False)
        ]

    def _send(self, search: Search, seconds: float) -> None:
        new: dict[int, Any] = {}

        def reference(value: Any) -> int | None:
            if isinstance(value, np.ndarray) and id(value) not in self._sent:
                new[id(value)] = self._sent[id(value)] = value
            return id(value) if isinstance(value, np.ndarray) else None

        content, name = io.BytesIO(), f"agileopt-{secrets.token_hex(8)}"
        pickler = type("Writer", (cloudpickle.Pickler,), {"persistent_id": staticmethod(reference)})
        pickler(content).dump(replace(search, objective_of=float, finishing_seconds=0.0))
        self._parcels = [*self._parcels, name]
        self._cleanups.callback(self._despite_losses, self._client.unregister_worker_plugin, name, quietly=True)
        self._despite_losses(self._client.register_plugin, Parcel(name, content.getvalue(), new, seconds))

    @staticmethod
    def _despite_losses(broadcast: Callable[..., Any], *arguments: Any, quietly: bool = False) -> None:
        """Call on all workers, of which one may die meanwhile."""
        for attempt in range(1, ATTEMPTS + 1):
            try:
                broadcast(*arguments)
                return
            except (OSError, ValueError) as error:
                if quietly:
                    return
                if attempt == ATTEMPTS:
                    raise BackendError(f"the workers cannot be reached: {error}") from error
                time.sleep(POLL_SECONDS)

    def _gather(self, pending: set[Any], search: Search, end: float) -> list[Outcome]:
        outcomes: list[Outcome] = []
        stopping = False
        while pending:
            with contextlib.suppress(TimeoutError), self._client.as_current():
                distributed.wait(pending, POLL_SECONDS, "FIRST_COMPLETED")
            done = [future for future in pending if future.done()]
            try:
                outcomes += [future.result() for future in done]
            except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
                raise BackendError(f"the cluster failed: {error}") from error
            pending = pending.difference(done)
            if done:
                self.clock.report(partial(search.objective_of, min(outcome.found.score for outcome in outcomes)))
            else:
                _workers(self._client)
            if self.stopped and not stopping:
                stopping = True
                self._despite_losses(self._client.run, _stop, self._parcels[-1], quietly=True)
            loading = max((outcome.loading_seconds for outcome in outcomes), default=math.inf)
            if self.seconds > end + loading + PATIENCE_SECONDS:
                break
        return outcomes


def in_shares(
    cluster: Any,
    solve_some: Callable[[list[Any], Budget, int], list[Any]],
    instances: list[Any],
    budget: Budget,
    failed: Callable[[Any, Exception], Any],
) -> list[Any]:
    """Deal instances out to the workers, and return the results in order. `solve_some` also takes a worker's threads."""
    started, results, parcels = time.monotonic(), dict[int, Any](), dict[int, bytes]()
    for index, instance in enumerate(instances):
        try:
            parcels[index] = cloudpickle.dumps(instance)
        except Exception as error:  # pickling a user's own object can raise anything
            results[index] = failed(instance, error)
    with client_of(cluster) as client:
        workers = _workers(client)
        count = len(workers) * (SHARDS_PER_WORKER if budget.seconds is None else 1)
        shares = [list(parcels)[first::count] for first in range(min(count, len(parcels)))]
        if budget.seconds is not None:
            budget = replace(budget, seconds=max(0.0, budget.seconds - (time.monotonic() - started) - RETURN_SECONDS))
        pending = {
            client.submit(
                partial(_solve_share, solve_some, [parcels[index] for index in share], budget),
                pure=False,
                workers=[worker],
                allow_other_workers=True,
            ): share
            for share, worker in zip(shares, itertools.cycle(workers), strict=False)
        }
        for future, solved in completed(pending) if pending else ():
            results.update(zip(pending[future], solved, strict=True))
    return [results[index] for index in range(len(instances))]


def _solve_share(
    solve_some: Callable[[list[Any], Budget, int], list[Any]], parcels: list[bytes], budget: Budget
) -> list[Any]:
    worker = distributed.get_worker()
    with _turns.setdefault(worker.address, threading.Lock()):
        return solve_some(list(map(pickle.loads, parcels)), budget, worker.state.nthreads)
