"""Native loops that make a list of launches many times over, with no Python in between.

An epoch of a small team takes microseconds, which is less than waking a thread does. So a team's *leader* runs all its
epochs in one call, and other threads *help* in one call too: they spin, and draw tickets for shares of each epoch's first
launch, the proposals. The leader never waits for a helper that holds no ticket.
"""

import ctypes
import sys
from collections.abc import Sequence
from functools import cache

import numpy as np
from llvmlite import binding as llvm

from agileopt.cpu_fallback.launch import CpuLaunch
from agileopt.cpu_fallback.native import NativeKernel, entry_of
from agileopt.cpu_fallback.processor import target_machine
from agileopt.kernel.backend import Call

# A team's words. Tickets are numbered through all epochs, and each of their three counts has a cache line to itself.
CALLS, CALL_COUNT, SHARES, YIELD, TAKEN, DONE, OFFERED, TEAM_WORDS = 0, 1, 2, 3, 16, 32, 48, 64
ENDED = -1  # in place of the tickets offered
SPINS_PER_YIELD = 1024  # so that a thread which shares its core lets the other run

_SOURCE = f"""
%call = type {{ ptr, ptr, i64, i64 }}  ; a kernel, its words, its first block and the end of its blocks

define void @replay(ptr %calls, i64 %count, i64 %times) {{
entry:
  %total = mul i64 %count, %times
  br label %test
test:
  %done = phi i64 [0, %entry], [%next, %body]
  %more = icmp slt i64 %done, %total
  br i1 %more, label %body, label %end
body:
  %index = urem i64 %done, %count
  %place = getelementptr %call, ptr %calls, i64 %index
  call void @launch_share(ptr %place, i64 0, i64 1)
  %next = add i64 %done, 1
  br label %test
end:
  ret void
}}

define internal void @launch_share(ptr %place, i64 %share, i64 %shares) {{
  %one = load %call, ptr %place
  %kernel = extractvalue %call %one, 0
  %words = extractvalue %call %one, 1
  %first = extractvalue %call %one, 2
  %stop = extractvalue %call %one, 3
  %blocks = sub i64 %stop, %first
  %low = mul i64 %blocks, %share
  %high = add i64 %low, %blocks
  %before = udiv i64 %low, %shares
  %through = udiv i64 %high, %shares
  %from = add i64 %first, %before
  %to = add i64 %first, %through
  call void %kernel(ptr %words, i64 %from, i64 %to)
  ret void
}}

; Do one share if a ticket below `offered` can be had, and else spin once.
define internal void @take_turn(ptr %team, i64 %offered, i64 %turn) {{
entry:
  %taken = getelementptr i64, ptr %team, i64 {TAKEN}
  %ticket = load atomic i64, ptr %taken monotonic, align 8
  %is_offered = icmp slt i64 %ticket, %offered
  br i1 %is_offered, label %claim, label %idle
claim:
  %next = add i64 %ticket, 1
  %outcome = cmpxchg ptr %taken, i64 %ticket, i64 %next acq_rel monotonic
  %is_ours = extractvalue {{ i64, i1 }} %outcome, 1
  br i1 %is_ours, label %work, label %end
work:
  %calls = load ptr, ptr %team
  %shares_place = getelementptr i64, ptr %team, i64 {SHARES}
  %shares = load i64, ptr %shares_place
  %share = urem i64 %ticket, %shares
  call void @launch_share(ptr %calls, i64 %share, i64 %shares)
  %done = getelementptr i64, ptr %team, i64 {DONE}
  atomicrmw add ptr %done, i64 1 release
  br label %end
idle:
  %spins = urem i64 %turn, {SPINS_PER_YIELD}
  %is_due = icmp eq i64 %spins, 0
  br i1 %is_due, label %give_way, label %end
give_way:
  %yield_place = getelementptr i64, ptr %team, i64 {YIELD}
  %yield = load ptr, ptr %yield_place
  call i32 %yield()
  br label %end
end:
  ret void
}}

define void @lead(ptr %team, i64 %times, i64 %unused) {{
entry:
  %calls = load ptr, ptr %team
  %later_calls = getelementptr %call, ptr %calls, i64 1
  %count_place = getelementptr i64, ptr %team, i64 {CALL_COUNT}
  %count = load i64, ptr %count_place
  %later_count = sub i64 %count, 1
  %shares_place = getelementptr i64, ptr %team, i64 {SHARES}
  %shares = load i64, ptr %shares_place
  %total = mul i64 %shares, %times
  %offered_place = getelementptr i64, ptr %team, i64 {OFFERED}
  %done_place = getelementptr i64, ptr %team, i64 {DONE}
  br label %test
test:
  %so_far = phi i64 [0, %entry], [%offered, %commit]
  %more = icmp slt i64 %so_far, %total
  br i1 %more, label %offer, label %end
offer:
  %offered = add i64 %so_far, %shares
  store atomic i64 %offered, ptr %offered_place release, align 8
  br label %propose
propose:
  %turn = phi i64 [1, %offer], [%next_turn, %propose]
  call void @take_turn(ptr %team, i64 %offered, i64 %turn)
  %next_turn = add i64 %turn, 1
  %done = load atomic i64, ptr %done_place acquire, align 8
  %is_whole = icmp eq i64 %done, %offered
  br i1 %is_whole, label %commit, label %propose
commit:
  call void @replay(ptr %later_calls, i64 %later_count, i64 1)
  br label %test
end:
  store atomic i64 {ENDED}, ptr %offered_place release, align 8
  ret void
}}

define void @help(ptr %team, i64 %unused, i64 %unused_too) {{
entry:
  %offered_place = getelementptr i64, ptr %team, i64 {OFFERED}
  br label %test
test:
  %turn = phi i64 [1, %entry], [%next_turn, %body]
  %offered = load atomic i64, ptr %offered_place acquire, align 8
  %has_ended = icmp eq i64 %offered, {ENDED}
  br i1 %has_ended, label %end, label %body
body:
  call void @take_turn(ptr %team, i64 %offered, i64 %turn)
  %next_turn = add i64 %turn, 1
  br label %test
end:
  ret void
}}
"""


@cache
def load_loops() -> dict[str, NativeKernel]:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(_SOURCE), target_machine())
    engine.finalize_object()
    return {name: entry_of(engine, name) for name in ("replay", "lead", "help")}


@cache
def _yield_address() -> int:
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


class CallTable:
    """Calls as the table that the native loops walk."""

    def __init__(self, calls: Sequence[Call]) -> None:
        self._calls, self._words, rows = calls, [], []  # the table only points into these
        for launch, blocks, integers in calls:
            assert isinstance(launch, CpuLaunch)
            self._words.append(words := launch.words_with(integers))
            rows.append([launch.entry_address, words.ctypes.data, blocks.start, blocks.stop])
        self._table = np.array(rows, np.int64)
        self.address, self.count = self._table.ctypes.data, len(rows)

    def replay(self, times: int) -> None:
        load_loops()["replay"](self.address, self.count, times)


class TeamEpoch:
    """One team's calls. The blocks of the first are divided into so many shares, which helpers may take."""

    def __init__(self, calls: Sequence[Call], shares: int) -> None:
        self._table, self._words = CallTable(calls), np.zeros(TEAM_WORDS, np.int64)
        self._words[[CALLS, CALL_COUNT, SHARES, YIELD]] = self._table.address, len(calls), shares, _yield_address()
        self._address = self._words.ctypes.data

    def reset(self) -> None:
        self._words[TAKEN:] = 0

    def lead(self, times: int) -> None:
        load_loops()["lead"](self._address, times, 0)

    def help(self) -> None:
        """Return once the leader has ended."""
        load_loops()["help"](self._address, 0, 0)

    def dismiss_helpers(self) -> None:
        self._words[OFFERED] = ENDED
