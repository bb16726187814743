"""A wave whose runs work in teams, each on one shared solution. `epochs.py` has its kernels."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from agileopt.engine import epochs
from agileopt.engine.budget import MAX_TEAM_SIZE
from agileopt.engine.epochs import ProposalSlot, Reservations, Teams
from agileopt.engine.kernels import COPY_BITS, ISLAND, RowCopy, Rows
from agileopt.engine.search import Cooperation, Search
from agileopt.engine.wave import LEAST_RUNS, WAVE_BYTES, Steps, Wave, clear, new_workspace
from agileopt.kernel import Buffer, fork
from agileopt.kernel.backend import Backend, Launch, Phase
from agileopt.kernel.proposals import Proposal
from agileopt.kernel.records import Layout, Workspace
from agileopt.model.memo import Memo

TEAM_ISLAND = 4  # teams that restart from each other; few, since a team already selects among its runs' changes
ISLAND_BYTES = 1 << 30  # of the runs' own buffers. Teams and islands shrink to fit, alike on every machine


def team_bits_for(search: Search, steps: float, wanted: int | None) -> int:
    """Return the logarithm of a team's size, for runs of so many steps. 0 stands for independent runs."""
    cooperation = search.cooperation
    if cooperation is None or not steps:
        return 0
    advised = min(cooperation.team_size, cooperation.useful_steps / steps, _most_runs(cooperation))
    return max(1, wanted or int(advised)).bit_length() - 1


def island_runs(search: Search, team_bits: int) -> int:
    """Return how many runs depend on each other, and so belong on one device."""
    if not (team_bits and search.cooperation):
        return ISLAND if search.restarts else 1
    teams = min(TEAM_ISLAND, _most_runs(search.cooperation) >> team_bits) if search.restarts else 1
    return max(1, teams) << team_bits


def _most_runs(cooperation: Cooperation) -> int:
    return min(MAX_TEAM_SIZE, ISLAND_BYTES // _member_bytes(cooperation))


def _member_bytes(cooperation: Cooperation) -> int:
    return Layout(cooperation.own).row_bytes + Layout(_proposal_slot(cooperation)).row_bytes


def _proposal_slot(cooperation: Cooperation) -> ProposalSlot:
    words, claims = (
        Buffer(np.int32, cooperation.proposal_length, scratch=True),
        Buffer(np.int32, 1 + cooperation.most_claims),
    )
    return ProposalSlot(Proposal(words, claims), Buffer(np.int32, 1), Buffer(np.int64, 1))


class TeamWave(Wave):
    """Runs construct in batches, and each team goes on from the best of its own. Only a team has a whole solution."""

    def __init__(
        self,
        backend: Backend,
        memo: Memo,
        search: Search,
        root_stream: int,
        runs: int | None,
        is_exact: bool,
        team_bits: int,
    ) -> None:
        """`is_exact` keeps islands whole, so that the memory at hand cannot change the result."""
        assert search.cooperation
        self._cooperation, self.team_bits = search.cooperation, team_bits
        self.island_rows = island_runs(search, team_bits) >> team_bits
        self._cycles: dict[int, Callable[[int], None]] = {}
        super().__init__(backend, memo, search, root_stream, runs, is_exact)

    def constructing(self, blocks: range, first_run: int, must_hurry: Callable[[], bool]) -> Iterator[None]:
        if blocks.start == 0:
            self._clear_members()
        for first in blocks[:: self._batch]:
            count = min(self._batch, blocks.stop - first)
            teams = range(first >> self.team_bits, self._rows_of(first + count))
            yield from super().constructing(range(count), first_run + first, must_hurry)
            self._select_constructions(teams, self.team_bits, first, count)
            self._copy_constructions(range(teams.start << COPY_BITS, teams.stop << COPY_BITS))

    def improve(self, runs: int, first_run: int, steps: Steps) -> None:
        if runs not in self._cycles:
            self._cycles[runs] = self._backend.cycle(self._phases, runs, self.team_bits)
        teams, (first, each, *progress) = range(self._rows_of(runs)), steps
        self._set_counters(teams, self._root_stream, first_run, runs, first, *progress)
        self._cycles[runs](each)
        self._report(teams)

    def improve_load_balanced(self, runs: int, first_run: int, steps: Steps, slices: int) -> int:
        self.improve(runs, first_run, steps._replace(first=steps.first // runs))
        return runs * steps.each

    def restart(self, runs: int) -> None:
        if self.island_rows > 1:
            super().restart(runs)
            clear(self._backend, self._own, runs)

    def adopt(self, state: NDArray[np.int32], runs: int) -> None:
        super().adopt(state, runs)
        clear(self._backend, self._own, runs)

    def _clear_members(self) -> None:
        clear(self._backend, self._own, self.capacity)
        clear(self._backend, self._proposal_slots, self.capacity)
        clear(self._backend, self._reservations, self._rows_of(self.capacity))

    def _bytes_per_run(self) -> int:
        return _member_bytes(self._cooperation) + (self._layout.row_bytes >> self.team_bits)

    def _resident_blocks(self) -> int:
        return self._bind_epoch(self._new_rows(0), 0).resident_blocks

    def _bind(self, capacity: int) -> None:
        backend, count = self._backend, self._rows_of(capacity)
        self._batch = min(capacity, max(self.resident, min(LEAST_RUNS, WAVE_BYTES // self._layout.row_bytes)))
        built, rows, selected = self._new_rows(self._batch), self._new_rows(count), backend.allocate(np.int64, count)
        self._bind_construction(built)
        self._select_constructions = backend.bind(epochs.select_constructions, built, rows, selected, integers=3)
        self._copy_constructions = backend.bind(epochs.copy_constructions, built, rows, selected)
        self._report = backend.bind(epochs.report_kernel(self._search.report), *self._arguments(rows))
        self._bind_epoch(rows, capacity)
        self._bind_selection(rows, RowCopy(0, 0, rows.persistent_length, COPY_BITS))

    def _bind_epoch(self, rows: Rows, capacity: int) -> Launch:
        """Return the launch that proposes."""
        backend, cooperation, bits, count = self._backend, self._cooperation, self.team_bits, self._rows_of(capacity)
        bids = Buffer(np.int64, (epochs.GRANTED + 1) * cooperation.resources)
        own = self._own = new_workspace(backend, Layout(cooperation.own), capacity)
        proposal_slots = self._proposal_slots = new_workspace(backend, Layout(_proposal_slot(cooperation)), capacity)
        reservations = self._reservations = new_workspace(backend, Layout(Reservations(bids)), count, bits)
        teams = Teams(backend.allocate(np.int64, count * epochs.COUNTER_WORDS), bits, cooperation.resources)
        by_run = self._data, Workspace(rows.words, self._layout, bits), own, proposal_slots
        propose = backend.bind(
            epochs.proposal_kernel(cooperation.propose, cooperation.record), *by_run, reservations, teams
        )
        review = backend.bind(
            epochs.review_kernel(cooperation.note_record, cooperation.review), *self._arguments(rows)[:2], teams
        )
        arbitrate = backend.bind(epochs.arbitrate, proposal_slots, reservations, teams, integers=2)
        self._set_counters = backend.bind(epochs.set_counters, teams, integers=6)
        self._phases = [
            Phase(propose),
            Phase(review, by_team=True),
            *(Phase(arbitrate, (number, decides)) for number in range(epochs.PASSES) for decides in (0, 1)),
            *(Phase(backend.bind(epochs.commit_kernel(commit), *by_run)) for commit in cooperation.commit),
        ]
        return propose


def open_wave(
    backend: Backend, memo: Memo, search: Search, seed: int, runs: int | None, steps: int | None, team_bits: int
) -> Wave:
    """Return a wave of teams or of lone runs. With a number of `steps`, its size cannot change the result."""
    arguments = backend, memo, search, fork(0, seed), runs, bool(steps and (search.restarts or team_bits))
    return TeamWave(*arguments, team_bits) if team_bits else Wave(*arguments)
