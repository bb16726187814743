"""The kernels of a team's epoch: propose, review, arbitrate, commit. The end of each launch is a barrier for all blocks.

Arbitration is by deterministic reservations (Blelloch, Fineman, Gibbons and Shun, 2012). Each proposal bids for its
claims by an atomic maximum, which does not depend on order, and wins if it holds them all. Those that lost only to
other losers bid again in the next pass. Between epochs, all bids are zero.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from agileopt.engine.kernels import COPY_BITS, Rows, best_row, copy_share, progress_level
from agileopt.kernel import NO_MOVE, Vector, atomic_max, atomic_store, fork, lane, part, publish, spread, sync
from agileopt.kernel.block import block_min_narrow
from agileopt.kernel.proposals import PRIORITY_BITS, Proposal, Turn

PASSES = 3
GRANTED = PASSES  # the row of `Auction.bids`, after one for each pass, that marks the winners' resources
IDLE, BIDDING, BEATEN, WON = 0, 1, 2, 3  # a proposal's status
ROOT, FIRST_RUN, MEMBERS, STEP, PROGRESS, PACE = range(6)  # a team's clock
CLOCK_WORDS = 16  # a cache line
MEMBER_BITS = 16
REVIEW_LABEL = -1 << 40  # of a stream; far from any label that a proposal forks by


class Mailbox(NamedTuple):
    """A run's proposal."""

    proposal: Proposal
    status: Vector
    bid: Vector


class Auction(NamedTuple):
    """A team's bids."""

    bids: Vector  # [pass, resource]


class Teams(NamedTuple):
    clocks: Vector
    team_bits: int
    resources: int


def set_clocks(
    team: int, teams: Teams, root: int, first_run: int, runs: int, step: int, progress: int, pace: int
) -> None:
    """A graph's launches have fixed arguments, so what changes from one epoch to the next is kept in memory."""
    if lane() == 0:
        clock, skipped = part(teams.clocks, team * CLOCK_WORDS, CLOCK_WORDS), team << teams.team_bits
        clock[ROOT], clock[FIRST_RUN] = root, first_run + skipped
        clock[MEMBERS] = min(runs - skipped, 1 << teams.team_bits)
        clock[STEP], clock[PROGRESS], clock[PACE] = step, progress, pace


def turn_of(teams: Teams, team: int, member: int) -> Turn:
    clock = team * CLOCK_WORDS
    step = teams.clocks[clock + STEP]
    stream = fork(fork(teams.clocks[clock + ROOT], teams.clocks[clock + FIRST_RUN] + member), 1 + step)
    return Turn(stream, progress_level(teams.clocks[clock + PROGRESS]), step, member, teams.clocks[clock + MEMBERS])


def reviewers_turn(turn: Turn) -> Turn:
    return Turn(fork(turn.stream, REVIEW_LABEL), turn.progress, turn.step, 0, turn.members)


@cache
def proposal_kernel(propose: Callable[..., int], record: Callable[..., None]) -> Callable[..., None]:
    def propose_changes(
        block: int, data: Any, shared: Any, own: Any, mailbox: Mailbox, auction: Auction, teams: Teams
    ) -> None:
        turn, claims = (
            turn_of(teams, block >> teams.team_bits, block & ((1 << teams.team_bits) - 1)),
            mailbox.proposal.claims,
        )
        withdraw_bids(mailbox, auction, teams)
        record(data, shared, turn)
        priority = propose(data, shared, own, mailbox.proposal, turn)
        sync()
        if lane() == 0:
            bids = priority != NO_MOVE and claims[0] < len(claims)
            mailbox.status[0] = BIDDING if bids else IDLE
            if bids:
                mailbox.bid[0] = ((1 << PRIORITY_BITS) - priority) << MEMBER_BITS | turn.member
            else:
                claims[0] = 0

    return propose_changes


def withdraw_bids(mailbox: Mailbox, auction: Auction, teams: Teams) -> None:
    claims = mailbox.proposal.claims
    for slot in spread(claims[0]):
        for row in range(GRANTED + 1):
            atomic_store(auction.bids, row * teams.resources + claims[1 + slot], 0)
    publish(claims, 0, 0)


@cache
def review_kernel(note_record: Callable[..., None], review: Callable[..., None]) -> Callable[..., None]:
    def review_teams(team: int, data: Any, shared: Any, teams: Teams) -> None:
        turn = turn_of(teams, team, 0)
        note_record(data, shared)
        sync()
        review(data, shared, reviewers_turn(turn))
        sync()
        if lane() == 0:
            teams.clocks[team * CLOCK_WORDS + STEP] += 1
            teams.clocks[team * CLOCK_WORDS + PROGRESS] += teams.clocks[team * CLOCK_WORDS + PACE]

    return review_teams


def arbitrate(block: int, mailbox: Mailbox, auction: Auction, teams: Teams, bidding_pass: int, decides: int) -> None:
    """Bid in a pass, unless a winner has one of the claims; or, in the launch after, find out who won."""
    if mailbox.status[0] != BIDDING:
        return
    claims, bid, granted = mailbox.proposal.claims, mailbox.bid[0], GRANTED * teams.resources
    row, expected = (bidding_pass * teams.resources, bid) if decides else (granted, 0)
    holds_all = 1
    for slot in spread(claims[0]):
        holds_all &= int(auction.bids[row + claims[1 + slot]] == expected)
    if block_min_narrow(holds_all):
        for slot in spread(claims[0]):
            atomic_max(auction.bids, (granted if decides else bidding_pass * teams.resources) + claims[1 + slot], bid)
        if decides:
            publish(mailbox.status, 0, WON)
    elif not decides:
        publish(mailbox.status, 0, BEATEN)


@cache
def commit_kernel(commit: Callable[..., None]) -> Callable[..., None]:
    def commit_changes(block: int, data: Any, shared: Any, own: Any, mailbox: Mailbox) -> None:
        if mailbox.status[0] == WON:
            commit(data, shared, own, mailbox.proposal.words)

    return commit_changes


@cache
def report_kernel(report: Callable[..., int]) -> Callable[..., None]:
    def report_teams(team: int, data: Any, shared: Any, rows: Rows) -> None:
        publish(rows.scores, team, report(data, shared))

    return report_teams


def elect_founders(
    team: int, built: Rows, rows: Rows, founders: Vector, team_bits: int, first: int, count: int
) -> None:
    """Name the best of a team's constructions in this batch, which holds `count` runs from `first`, if it leads."""
    start, end = max(first, team << team_bits), min(first + count, (team + 1) << team_bits)
    best, row = best_row(built.scores, start - first, end - first)
    leads = start == team << team_bits or best < rows.scores[team]
    publish(founders, team, row if leads else -1)
    if leads:
        publish(rows.scores, team, best)


def adopt_founders(block: int, built: Rows, rows: Rows, founders: Vector) -> None:
    team = block >> COPY_BITS
    if founders[team] >= 0:
        copy_share(
            block,
            COPY_BITS,
            built.words,
            founders[team] * built.row_length,
            rows.words,
            team * rows.row_length,
            rows.lasting_length,
        )
