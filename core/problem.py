"""What a problem provides. With `agileopt.kernel`, this is all that a problem of your own needs.

Subclass `Problem`, whose `solve` hands a `Search` to the `Engine` and returns an `Answer`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

from typing_extensions import TypeVar

from agileopt.base.collector import collector_paused
from agileopt.base.deferred import defer
from agileopt.base.instance import Instance, Plan, Solution
from agileopt.engine.engine import Engine
from agileopt.engine.pool import Encoded
from agileopt.engine.search import Cooperation, Found, Search, restart_levels
from agileopt.errors import InputError
from agileopt.files.sources.grids import Grid
from agileopt.files.sources.reading import ReadInstance
from agileopt.files.sources.source import Source
from agileopt.files.table.roles import TableRole
from agileopt.model.memo import Memo
from agileopt.model.options import Option, change_price_option
from agileopt.model.quote import Quote
from agileopt.model.result_data import ResultData
from agileopt.report.model import Report, Sheet, Timeline, View
from agileopt.roads import Network

__all__ = [
    "Answer",
    "Cooperation",
    "Dialect",
    "Encoded",
    "Engine",
    "Exchange",
    "Found",
    "Grid",
    "Infeasible",
    "InstanceT",
    "LiveProblem",
    "Memo",
    "Network",
    "Option",
    "Plan",
    "Problem",
    "ReadInstance",
    "Report",
    "ResultData",
    "Sample",
    "Search",
    "Sheet",
    "Solution",
    "Source",
    "TableRole",
    "Timeline",
    "Verdict",
    "View",
    "change_price_option",
    "restart_levels",
]

InstanceT = TypeVar("InstanceT", bound=Instance, default=Any)
"""The class of a problem's own instances, as in `class Knapsack(Problem[KnapsackInstance])`. It may be left out."""

TABLE_FORMS = ".json", ".csv", ".xlsx", ".html"


class Infeasible(Exception):
    """The instance has no solution. Raised by a problem's `solve`, its message becomes the result's violation."""


@defer("solution")
@dataclass(frozen=True)
class Answer:
    """What a problem's `solve` returns. The checker then scores the solution, and the two make the `Result`.

    Attributes:
        solution: The best solution found. Beside a `plan`, it may be a function that makes it when it is first read.
        bound: A proven bound on the optimum, if there is one.
        notes: Anything unusual about the solve.
        obstacles: Why the solution can only be partial. They head the violations if it is not feasible.
        is_optimal: Whether the solution is proven best, so that the checker's objective is the bound.
        warnings: What a user should know before relying on the solution.
        decode: Makes an answer of any `best` buffer of the solve's first search. Without it there are no
            alternatives. `decoded` and `of` set it.
        plan: The solution as the problem's own `Plan`, if it has that at hand. A session goes on from it.
    """

    solution: Any
    bound: float | None = None
    notes: tuple[str, ...] = ()
    obstacles: tuple[str, ...] = ()
    is_optimal: bool = False
    warnings: tuple[str, ...] = ()
    decode: Callable[[Encoded], "Answer"] | None = None
    plan: Plan | None = None

    @staticmethod
    def decoded(decode: Callable[[Encoded], Solution], best: Encoded) -> "Answer":
        """Return the answer for what a search found, with the means to decode alternatives too.

        Args:
            decode: Makes a solution of a `best` buffer.
            best: The buffer that `Engine.run` found.
        """
        return Answer.of(lambda encoded: Answer(decode(encoded)), best)

    @staticmethod
    def of(decode: Callable[[Encoded], "Answer"], best: Encoded) -> "Answer":
        """Return the answer as `decoded` does, where decoding gives more than a solution, such as warnings.

        Args:
            decode: Makes an answer of a `best` buffer.
            best: The buffer that `Engine.run` found.
        """
        with collector_paused():
            answer = decode(best)
        return replace(answer, solution=vars(answer)["solution"], decode=decode)  # which stays deferred, if it is


class Verdict(NamedTuple):
    """What a checker finds of a solution.

    Attributes:
        objective: Its cost or reward; None if it is too broken to have one.
        violations: A sentence for each rule that it breaks.
    """

    objective: float | None
    violations: Sequence[str] = ()

    @property
    def feasible(self) -> bool:
        """Whether the solution breaks no rule."""
        return not self.violations


@dataclass(frozen=True)
class Sample:
    """A small instance on which `agileopt warmup` compiles the kernels and `agileopt selftest` compares backends.

    Attributes:
        document: The instance, in its JSON form.
        solve_options: The problem's own options to solve it with.
        most_steps: The most steps of a run in a comparison. Give fewer where a step is long.
        methods: The methods to solve it by.
        is_tiny: Whether it is small enough for a simulator of a GPU's lanes.
        is_costly: Whether its kernels take minutes to compile, so that they are compared at one block width only.
    """

    document: dict[str, Any]
    solve_options: dict[str, Any] = field(default_factory=dict)
    most_steps: int = 1000
    methods: Sequence[str] = ("best", "paper", "greedy")
    is_tiny: bool = True
    is_costly: bool = False


class Exchange(NamedTuple):
    """One request in another solver's format, as a `Dialect` has read it.

    Attributes:
        document: The instance, in the problem's JSON form.
        answer: Writes the reply in that format, given the instance and its result.
        start: Gives, for the instance, the solution that the request asks to begin with, or None.
        seconds: The time that the request asks for, unless the address gives one.
        reply: The whole reply, if the request needs no search. The other attributes are then not used.
    """

    document: dict[str, Any]
    answer: Callable[[Any, ResultData], dict[str, Any]]
    start: Callable[[Any], dict[str, Any] | None] | None = None
    seconds: float | None = None
    reply: dict[str, Any] | None = None


class Dialect(NamedTuple):
    """Another solver's API, which the service speaks for a problem.

    Attributes:
        request_form: The msgspec type of a request, for the service's schema.
        read: Translates a request, given what messages call it, its JSON, and a speed or None.
        takes_roads: Whether `read` takes the service's roads too, or None, as a fourth argument.
    """

    request_form: Any
    read: Callable[..., Exchange]
    takes_roads: bool = False


class Problem(Protocol[InstanceT]):
    """A kind of decision: how its instances are read, solved, checked and shown.

    A subclass sets `name` and defines `read`, `solve`, `check` and `generate`. All else has a default. An instance is
    any object whose `problem` attribute is this `name`.

    Attributes:
        name: What `read` and the command line call the problem.
        read_options: The options that `read` takes.
        solve_options: The options that `solve` takes.
        generate_options: The options that `generate` takes.
        table_roles: The tables that the shared reader finds, for `agileopt template`.
        takes_roads: Whether `read` can measure on the roads of `--roads` or `--router`.
        instance_form: The msgspec type of an instance's JSON form, for the service's schema.
        solution_form: The msgspec type of a solution, likewise.
        dialects: Other solvers' APIs that the service speaks for this problem. It knows only "vroom".
    """

    name: str
    read_options: Sequence[Option] = ()
    solve_options: Sequence[Option] = ()
    generate_options: Sequence[Option] = ()
    table_roles: Sequence[TableRole] = ()
    takes_roads: bool = False
    instance_form: Any = dict[str, Any]
    solution_form: Any = dict[str, Any]
    dialects: Mapping[str, Dialect] = {}

    # Nothing is passed as `*_`. With it, type checkers let a subclass name its own options in place of `**options`.
    def read(self, source: Source, *_: Any, **options: Any) -> InstanceT:
        """Return the instance that an input holds.

        Args:
            source: The input. Its `document`, `text` or `grids()` has the content.
            **options: Those of `read_options` that were given.

        Raises:
            InputError: The input cannot be used. `source.error` makes one that names it.
        """

    def solve(
        self, instance: InstanceT, engine: Engine, method: str, start: Solution | None, *_: Any, **options: Any
    ) -> Answer:
        """Hand the engine a `Search`, and decode what it finds.

        Args:
            instance: What `read` returned.
            engine: This solve's engine, which holds the budget, the seed and the backend.
            method: "best", "paper" or "greedy". A problem with one method may ignore it.
            start: A solution to begin from, or None. It comes from the user, and may not fit the instance.
            **options: Those of `solve_options` that were given.

        Returns:
            The best solution, which need not be feasible.

        Raises:
            Infeasible: There can be no solution.
            InputError: An option cannot be used.
        """

    def first_solution(self, instance: InstanceT, start: Solution | None) -> Solution | None:
        """Build a solution by a quick rule, for a solve whose time is up while it still prepares or constructs.

        It should take well under a second at any size.

        Args:
            instance: What `read` returned.
            start: The solution that the solve was to begin from, or None.

        Returns:
            The solution. With None, the default, such a solve goes on until its search has one.
        """
        return None

    def check(self, instance: InstanceT, solution: Solution) -> Verdict:
        """Score a solution from the user's own numbers, with no code that the kernels use.

        Args:
            instance: What `read` returned.
            solution: One from `solve`, or any that a user has written.

        Returns:
            The objective, and every rule that is broken.

        Raises:
            InputError: The solution is malformed.
        """

    def decisions(self, instance: InstanceT, solution: Solution) -> set[Hashable]:
        """Return what a solution decides, free of labels and of any order that means nothing.

        Alternatives are compared by these. By default they are the entries of the solution's lists, each with its place.

        Args:
            instance: What `read` returned.
            solution: One that the search found.
        """
        lists = {key: part if isinstance(part, list) else [part] for key, part in solution.items()}
        return {(key, index, repr(entry)) for key, part in lists.items() for index, entry in enumerate(part)}

    def generate(self, seed: int, *_: Any, **sizes: Any) -> dict[str, Any]:
        """Return a random instance in its JSON form, without the keys `format` and `problem`.

        Args:
            seed: A whole number from 0 to 2^32 - 1, which settles every random choice.
            **sizes: Those of `generate_options` that were given.

        Raises:
            InputError: A size is out of its range.
        """

    def samples(self) -> Sequence[Sample]:
        """Return instances that together reach all of the kernels' code, and solve in a blink without a compiler.

        The default is the one that `generate` makes with seed 0.
        """
        return [Sample(self.generate(0))]

    def report(self, instance: InstanceT, solution: Solution) -> Report:
        """Return a solution laid out for people. The default has a row for each of its keys.

        Args:
            instance: What `read` returned.
            solution: One that is not empty, though it may be infeasible.
        """
        return Report(
            sheets=[Sheet("Solution", ["Part", "Value"], [[key, str(part)] for key, part in solution.items()])]
        )

    def template(self) -> Sequence[Sheet]:
        """Return a small instance as tables to fill in, which solves as it is.

        Raises:
            InputError: The problem has no template, which is the default.
        """
        raise InputError(f"{self.name} has no template")

    def output_forms(self, instance: InstanceT) -> set[str]:
        """Return the suffixes that `report` can fill for an `instance`: by default .json, .csv, .xlsx and .html."""
        return set(TABLE_FORMS)

    def read_solution(self, source: Source) -> Solution:
        """Return the solution in a file that is not JSON, such as a `.sol` file.

        Args:
            source: The file.

        Raises:
            InputError: It cannot be read. By default no such file can.
        """
        raise source.error("a solution must be JSON")

    def maximizes(self, instance: InstanceT) -> bool:
        """Return whether a higher objective is better for an `instance`. By default a lower one is."""
        return False


class LiveProblem(Problem[InstanceT], ABC):
    """A problem that a `Session` can hold. Its `solve_options` include a `change_price_option`.

    Attributes:
        change_form: The msgspec type of an update, whose fields are the keywords of `Session.update`.
        order_form: The `msgspec.Struct` of an order, whose first field is the list of stops; None if there are no
            quotes.
    """

    change_form: Any
    order_form: Any = None

    @abstractmethod
    def plan(self, instance: InstanceT, solution: Solution) -> Solution | Plan:
        """Return a fresh copy of what a later solve needs of a solution, as a dict or as a `Plan`.

        That solve gets it as its `start`, and `changed` and `quote` as their `plan`.

        Args:
            instance: The instance as it is now.
            solution: One from `solve`, or from the user. What does not fit the instance is left out.
        """

    @abstractmethod
    def changed(self, instance: InstanceT, plan: Any, change: Any) -> tuple[InstanceT, Solution | Plan | None]:
        """Apply an update, and alter none of the arguments.

        Args:
            instance: The instance before the update.
            plan: The last plan, or None before the first solve.
            change: The update, as a `change_form`.

        Returns:
            A new instance, which shares the arrays that stay, and the plan in its numbering.

        Raises:
            InputError: The update does not fit the instance.
        """

    @abstractmethod
    def document(self, instance: InstanceT) -> dict[str, Any]:
        """Return the JSON form of an `instance`, from which `read` makes the same one. A saved session holds it."""

    def recheck(self, instance: InstanceT, solution: Solution | Plan, memo: Memo) -> Verdict:
        """Return what `check` does. A checker may pass over the parts that it has seen before; by default it does not.

        Args:
            instance: The instance as it is now.
            solution: One from `solve`, the JSON form of a plan, or the `Plan` of an answer whose solution is not made yet.
            memo: The session's, in whose `notes` the checker may keep its own findings.
        """
        return self.check(instance, solution.to_dict() if isinstance(solution, Plan) else solution)

    def quote(self, instance: InstanceT, plan: Any, order: Any, memo: Memo) -> Quote:
        """Return what an order would add to the plan. Only a problem with an `order_form` is asked.

        Args:
            instance: The instance as it is now.
            plan: The last plan.
            order: The order, as an `order_form`.
            memo: What the session's earlier solves and quotes have prepared.

        Raises:
            InputError: The order does not fit the instance.
            NotImplementedError: The problem has an `order_form`, and has not defined this method.
        """
        raise NotImplementedError

    def lateness(self, instance: InstanceT, solution: Solution) -> Sequence[float]:
        """Return by how much each stop that is late misses its window, for a preview and `agileopt replay`.

        Args:
            instance: The instance as it is now.
            solution: Its last solution, or the JSON form of its plan.
        """
        return ()

    def count_changes(self, plan: Solution, solution: Solution) -> int | None:
        """Return how many decisions a solve changed, for `agileopt replay`; None if they are not counted.

        Args:
            plan: The plan that the solve began with.
            solution: The solution that it found.
        """
        return None

    def settled_cost(self, instance: InstanceT, solution: Solution, change: Any) -> float:
        """Return the part of a solution's cost that an update takes out of the instance, because it has been spent.

        Args:
            instance: The instance before the update.
            solution: Its last solution.
            change: The update, as a `change_form`.
        """
        return 0.0


def plotted_forms(*more: str, has_places: bool = False) -> set[str]:
    """Return the `output_forms` of a problem whose report has a plot, and a map if the instance `has_places`."""
    return {*TABLE_FORMS, ".png", ".svg", *more, *([".geojson"] if has_places else [])}
