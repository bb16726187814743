"""An instance that changes, and is solved again from its last plan."""

import os
import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import msgspec

from agileopt import registry
from agileopt.base.instance import Instance, Plan, Solution
from agileopt.base.writing import write_whole
from agileopt.engine.budget import Budget
from agileopt.engine.clock import Progress
from agileopt.errors import InputError
from agileopt.files.sources import documents
from agileopt.files.sources.documents import FORMAT, Amount, Strict
from agileopt.files.sources.reading import ReadInstance
from agileopt.files.sources.source import Source, SourceLike
from agileopt.live import undo
from agileopt.live.undo import Past, State
from agileopt.model.changes import ORIGIN
from agileopt.model.memo import Memo
from agileopt.model.preview import Preview
from agileopt.model.quote import Quote
from agileopt.problem import LiveProblem
from agileopt.results.result import Result
from agileopt.roads import network_of
from agileopt.roads.choice import resumed_network
from agileopt.roads.network import Profile
from agileopt.solving import api
from agileopt.solving.api import SolutionLike


class Saved(Strict, kw_only=True):
    instance: dict[str, Any]
    plan: dict[str, Any] | None
    change_price: Amount
    solves: int
    updates: int
    warnings: tuple[str, ...] = ()  # these two, of the tables that the instance was read from
    units: dict[str, str] = msgspec.field(default_factory=dict)
    road_profile: Profile | None = None  # never a path or an address, which a file must not choose
    id: str | msgspec.UnsetType = msgspec.UNSET  # that the service gave it


def back_on_roads(instance: Instance, profile: str | None, roads: object, router: str | None = None) -> Instance:
    """Return a saved instance, whose matrices came from roads if it has a profile, with those roads."""
    if (network := resumed_network(profile, roads, router)) is None:
        return instance
    if not api.problem_of(instance).takes_roads or not isinstance(instance, ReadInstance):
        raise InputError(f"{instance.problem} does not travel on roads")
    return replace(instance, roads=network)


class Session:
    """An instance that changes, and is solved again from its last plan.

    Only what an update touches is prepared again. Calls on one session take turns,
    so threads may share it. As a context manager, it closes itself.

    Args:
        instance: What `read` returned, for uflp, iov, ocvrp, display or vrp, or for a `LiveProblem` of your own.
        change_price: What the search pays for each decision that differs from the last plan, so that a tiny gain
            moves nothing. It is no part of the reported objective.
        start: A first plan. Without one, the first solve starts from nothing.
        backend: As for `agileopt.solve`.
        threads: As for `agileopt.solve`.
        device: As for `agileopt.solve`.

    Raises:
        InputError: The problem has no live changes, or an argument cannot be used.
        BackendError: The backend that was asked for cannot run.

    Examples:
        >>> with agileopt.Session(agileopt.read("uflp", "examples/warehouses.csv"), change_price=1000) as live:
        ...     lost = live.solve(runs=1, steps=20).solution["open_names"][0]
        ...     live.update(out_of_service=[lost])
        ...     lost in live.solve(runs=1, steps=20).solution["open_names"]
        False
    """

    def __init__(
        self,
        instance: Instance,
        *,
        change_price: float = 0.0,
        start: SolutionLike | None = None,
        backend: str = "auto",
        threads: int | None = None,
        device: int | None = None,
    ) -> None:
        problem = api.problem_of(instance)
        if not isinstance(problem, LiveProblem):
            raise InputError(f"{problem.name} has no live changes; solve it again with start=")
        self._problem = problem
        self._change_price = documents.convert(change_price, Amount, "the change price")
        self._backends = registry.open_backends(backend, threads, device)
        self._state = State(
            instance, None if start is None else problem.plan(instance, api.solution_of(problem, start))
        )
        self._past: Past = ()
        self._memo: Memo | None = Memo()
        self._lock = threading.RLock()

    @property
    def instance(self) -> Instance:
        """The instance as it is now, for `check` and `solve`."""
        return self._state.instance

    @property
    def plan(self) -> Solution | None:
        """The last plan in the instance's present numbering, or None before the first. Do not alter it."""
        return self._state.plan_form()

    def solve(
        self,
        time_limit: float | None = None,
        *,
        runs: int | None = None,
        steps: int | None = None,
        seed: int | None = None,
        method: str = "best",
        progress: Callable[[Progress], object] | None = None,
        alternatives: int | None = None,
        start: SolutionLike | None = None,
        **options: Any,
    ) -> Result:
        """Solve the instance as it is now, from the last plan, and keep the solution as the new plan.

        Args:
            time_limit: As for `agileopt.solve`: 1 second if no budget is given.
            runs: As for `agileopt.solve`.
            steps: As for `agileopt.solve`.
            seed: By default the number of solves so far, so that each solve draws other random numbers.
            method: As for `agileopt.solve`. Only "best" begins from the last plan.
            progress: As for `agileopt.solve`.
            alternatives: As for `agileopt.solve`. The session goes on from the first of them.
            start: A plan to begin from, in place of the last one.
            **options: The problem's own options for solving. `change_price` replaces the session's for this solve.

        Returns:
            The result, as from `agileopt.solve`.

        Raises:
            InputError: An argument cannot be used, or the session is closed.
            BackendError: The backend failed. The last plan stays.

        Examples:
            >>> live = agileopt.Session(agileopt.read("uflp", "examples/warehouses.csv"))
            >>> first = live.solve(runs=1, steps=20)
            >>> second = live.solve(time_limit=0.01)
            >>> second.objective <= first.objective, second.stats["seed"]
            (True, 1)
        """
        budget = Budget.of(time_limit, runs, steps)
        with self._lock:
            memo, state = self._open_memo(), self._state
            result, plan = api.solve_for_plan(
                *self._backends,
                state.instance,
                budget,
                seed=state.solves if seed is None else seed,
                method=method,
                start=state.plan if start is None and method == "best" else start,
                progress=progress,
                alternatives=alternatives,
                memo=memo,
                **{"change_price": self._change_price or None, **options},
            )
            if plan is None:
                plan = self._problem.plan(state.instance, result.solution) if result.solution else state.plan
            self._advance(state._replace(plan=plan, solves=state.solves + 1))
            return result

    def update(self, /, **changes: Any) -> None:
        """Change the instance. The next `solve` repairs the plan.

        Args:
            **changes: Those that the problem's page lists under "Live changes". A row is given by its name, by
                its index before this update, or in vrp and ocvrp by its id.

        Raises:
            InputError: One of the changes cannot be made, and then none is; or the session is closed.

        Examples:
            >>> live = agileopt.Session(agileopt.read("uflp", "examples/warehouses.csv"))
            >>> live.update(out_of_service=["Berlin"], demands={"Prague": 250})
            >>> live.update(out_of_service=["Atlantis"])
            Traceback (most recent call last):
            agileopt.errors.InputError: the update, out_of_service: "Atlantis" is not the name of exactly one facility
        """
        with self._lock:
            self._open_memo()
            self._advance(self._updated(changes), changes)

    def preview(self, /, **changes: Any) -> Preview:
        """Return the cost, the lateness and the broken rules that an update would bring. The session does not change.

        Args:
            **changes: As for `update`.

        Returns:
            What the checker finds of the plan as the update would leave it. Nothing is solved, so a new stop is not
            served unless the update also puts it on a route.

        Raises:
            InputError: The update would be refused, there is no plan yet, or the session is closed.

        Examples:
            >>> nodes = [{"name": "Depot", "x": 0, "y": 0}, {"x": 3, "y": 0}, {"x": 3, "y": 4}]
            >>> live = agileopt.Session(agileopt.read("vrp", {"nodes": nodes}), start={"routes": [[1, 2]]})
            >>> preview = live.preview(vehicles={"Driver 2": {"route": [2]}})
            >>> preview.feasible, preview.cost, preview.cost_change
            (True, 16.0, 4.0)
        """
        with self._lock:
            memo, state = Memo(self._open_memo().notes), self._state
            after = self._updated(changes)
        earlier, later = state.plan_form(), after.plan_form()
        if later is None:
            raise InputError("a preview needs a plan; solve the session first")
        before = None if earlier is None else self._problem.recheck(state.instance, earlier, memo).objective
        cost, violations = self._problem.recheck(after.instance, later, memo)
        return Preview(
            feasible=not violations,
            cost=cost,
            cost_change=None if cost is None or before is None else cost - before,
            lateness=float(sum(self._problem.lateness(after.instance, later))),
            violations=tuple(violations),
            warnings=after.plan.warnings() if isinstance(after.plan, Plan) else (),
        )

    def undo(self) -> None:
        """Take back the last update, and any solve since, so that the instance and the plan are as they were.

        The last 20 updates are kept. Where they replace large matrices, only as many are as fit in 256 MiB, and at
        least one. A session that was loaded from a file begins with none.

        Raises:
            InputError: No update is left to take back, or the session is closed.

        Examples:
            >>> live = agileopt.Session(agileopt.read("uflp", "examples/warehouses.csv"))
            >>> before = live.to_dict()
            >>> live.update(out_of_service=["Berlin"])
            >>> live.undo()
            >>> live.to_dict() == before
            True
        """
        with self._lock:
            self._open_memo()
            if not self._past:
                raise InputError(
                    f"there is no update to take back; a session keeps the last {undo.MOST_UPDATES} at most"
                )
            self._go_back(self._past[-1].before, self._past[:-1])

    def quote(self, stop: Mapping[str, Any] | None = None, /, **order: Any) -> Quote:
        """Return what an order would add to the last plan, on which vehicle and when. The session does not change.

        Args:
            stop: One stop, as `update` would take it in `add_stops`, or in ocvrp in `add_orders`.
            **order: For a larger order, the keys that would add it in an update, instead of `stop`.

        Returns:
            The cheapest insertion that keeps every rule. If there is none, the quote has a `reason`.

        Raises:
            InputError: The problem has no orders, the order is malformed, there is no plan yet, or the session is
                closed.

        Examples:
            >>> nodes = [{"name": "Depot", "x": 0, "y": 0}, {"name": "Bakery", "x": 3, "y": 0, "demand": 6}]
            >>> live = agileopt.Session(agileopt.read("vrp", {"capacity": 10, "nodes": nodes}))
            >>> live.solve(runs=1, steps=10).objective
            6.0
            >>> quote = live.quote({"name": "School", "x": 3, "y": 4, "demand": 2})
            >>> quote.feasible, quote.cost, quote.vehicle
            (True, 6.0, 'Driver 1')
        """
        if (form := self._problem.order_form) is None:
            raise InputError(f"{self._problem.name} has no orders to quote")
        if stop is not None and order:
            raise InputError(f"a quote takes one stop or {', '.join(form.__struct_fields__)}, not both")
        order = order if stop is None else {form.__struct_fields__[0]: [stop]}
        with self._lock:
            memo, state = self._open_memo(), self._state
            if state.plan is None:
                raise InputError("a quote needs a plan; solve the session first")
            try:
                return self._problem.quote(state.instance, state.plan, documents.convert(order, form, ORIGIN), memo)
            except InputError as error:
                raise InputError(str(error).replace(ORIGIN, "the order", 1)) from None

    def to_dict(self) -> dict[str, Any]:
        """Return the whole state as JSON's types, as `save` writes it. Its `instance` is in the problem's JSON form.

        Examples:
            >>> live = agileopt.Session(agileopt.read("uflp", "examples/warehouses.csv"))
            >>> live.update(out_of_service=["Berlin"])
            >>> state = live.to_dict()
            >>> state["problem"], state["updates"], state["solves"]
            ('uflp', 1, 0)
        """
        return self._saved(self._state)

    def _saved(self, state: State) -> dict[str, Any]:
        instance = self._problem.document(state.instance)
        saved = {**state._asdict(), "instance": instance, "plan": state.plan_form(), "change_price": self._change_price}
        if isinstance(state.instance, ReadInstance):
            saved.update(warnings=list(state.instance.warnings), units=dict(state.instance.units))
        if network := network_of(state.instance):
            saved["road_profile"] = network.profile
        return {"format": FORMAT, "problem": self._problem.name, **saved}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state as JSON, for `load`. The file is written whole or not at all.

        Args:
            path: The file. One that exists is replaced.

        Raises:
            InputError: The file cannot be written.

        Examples:
            >>> live = agileopt.Session(agileopt.read("uflp", "examples/warehouses.csv"))
            >>> live.save("live.json")
            >>> agileopt.Session.load("live.json").instance.problem
            'uflp'
        """
        write_whole(Path(path), msgspec.json.encode(self.to_dict()) + b"\n")

    @classmethod
    def load(
        cls,
        saved: SourceLike,
        *,
        backend: str = "auto",
        threads: int | None = None,
        device: int | None = None,
        roads: str | os.PathLike[str] | None = None,
        router: str | None = None,
    ) -> Self:
        """Resume a session where it was saved.

        Args:
            saved: A file that `save` wrote, or what `to_dict` or the service gave.
            backend: As for `agileopt.solve`.
            threads: As for `agileopt.solve`.
            device: As for `agileopt.solve`.
            roads: The OpenStreetMap extract that the session was planned on, if any. New places and maps need it.
            router: The address of the OSRM server that it was planned on, instead.

        Returns:
            A new session, with the saved instance, plan and change price.

        Raises:
            InputError: What was given is no saved session, or an argument cannot be used.
            BackendError: The backend that was asked for cannot run.

        Examples:
            >>> live = agileopt.Session(agileopt.read("uflp", "examples/warehouses.csv"))
            >>> result = live.solve(runs=1, steps=20)
            >>> agileopt.Session.load(live.to_dict()).plan == live.plan
            True
        """
        source = Source.open(saved, None)
        form = source.form(Saved)
        try:
            instance = api.read(str(source.problem), form.instance)
            if isinstance(instance, ReadInstance):
                instance = replace(instance, warnings=form.warnings, units={**instance.units, **form.units})
            instance = back_on_roads(instance, form.road_profile, roads, router)
            hardware: dict[str, Any] = {"backend": backend, "threads": threads, "device": device}
            session = cls(instance, change_price=form.change_price, start=form.plan, **hardware)
        except InputError as error:
            raise source.error(str(error)) from None
        session._state = session._state._replace(solves=form.solves, updates=form.updates)
        return session

    def close(self) -> None:
        """Free the device's memory. The session can still be saved, but no longer solved or changed.

        Examples:
            >>> live = agileopt.Session(agileopt.read("uflp", "examples/warehouses.csv"))
            >>> live.close()
            >>> live.solve()
            Traceback (most recent call last):
            agileopt.errors.InputError: the session is closed
        """
        with self._lock:
            self._memo, self._past = None, ()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open_memo(self) -> Memo:
        if self._memo is None:
            raise InputError("the session is closed")
        return self._memo

    def _updated(self, changes: dict[str, Any]) -> State:
        state, change = self._state, documents.convert(changes, self._problem.change_form, ORIGIN)
        return State(*self._problem.changed(state.instance, state.plan, change), state.solves, state.updates + 1)

    def _advance(self, state: State, changes: dict[str, Any] | None = None) -> None:
        """Take on the state after a solve, or after an update with these changes. The service records it first."""
        if changes is not None:
            self._past = undo.extended(self._past, self._state, changes, state.instance)
        self._state = state

    def _go_back(self, state: State, past: Past) -> None:
        self._state, self._past = state, past
