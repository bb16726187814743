"""The executor must fail on each kind of fault, and compute as the PTX manual says."""

import numpy as np
import pytest

from agileopt.gpu.backend import CudaBackend
from agileopt.kernel import atomic_add, block_min, block_prefix_count, block_sum, lane, sync, width
from tests.ptx.device import ExecutorDevice
from tests.ptx.parser import Kernel, PtxFault

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("cuda_compiler")]


def run(kernel, lanes=32, blocks=1, written=True):
    backend = CudaBackend(ExecutorDevice(), lanes)
    out = backend.allocate(np.int64, lanes)
    if written:
        backend.device.write(out.owner, np.zeros(8 * lanes, np.uint8))
    backend.bind(kernel, out)(range(blocks))
    return backend.download(out).tolist()


def run_ptx(body, lanes=32, device=None):
    """Run instructions with the lane's index in %r0 and its output's address in %rd0, and return each lane's %r9."""
    ptx = f""".entry test(.param .u64 out) {{ .shared .align 4 .b8 words[256];
        ld.param.u64 %rd0, [out]; mov.u32 %r0, %tid.x; mad.wide.u32 %rd0, %r0, 4, %rd0;
        {body} st.global.u32 [%rd0], %r9; ret; }}"""
    device = device or ExecutorDevice()
    owner, address = device.allocate(4 * lanes)
    device.launch(("test", Kernel(ptx)), 1, lanes, [np.int64(address)])
    return device.read(owner).view(np.int32).tolist()


def past_the_end(block, out):
    out[lane() + 1] = 1


def before_the_start(block, out):
    out[lane() - 1] = 1


def increment(block, out):
    out[lane()] += 1


def barrier_for_some(block, out):
    if lane() < 32:
        sync()
    out[lane()] = 1


def barrier_for_half_a_warp(block, out):
    if lane() & 1:
        sync()
    out[lane()] = 1


def reduction_for_some(block, out):
    if lane() > 3:
        out[lane()] = block_sum(lane())


def all_write(block, out):
    out[0] = lane()


def read_neighbour(block, out):
    out[lane()] = lane()
    out[lane()] += out[(lane() + 1) % width()]


def write_what_was_read(block, out):
    seen = out[0]
    out[lane()] = seen + 1


def read_beside_atomic(block, out):
    atomic_add(out, 0, 1)
    if lane() == 1:
        out[1] = out[0]


def read_neighbour_after_barrier(block, out):
    out[lane()] = lane()
    sync()
    neighbours = out[(lane() + 1) % width()]
    sync()
    out[lane()] = neighbours


def all_add(block, out):
    atomic_add(out, 0, lane())


def reductions(block, out):
    before, total = block_prefix_count(lane() % 3 == 0)
    out[lane()] = block_min((lane() - 7) ** 2 - (5 << 40)) + block_sum(lane() << 33) + 1000 * before + total


@pytest.mark.parametrize(
    ("kernel", "settings", "message"),
    [
        (past_the_end, {}, "index 32 is out of bounds"),
        (before_the_start, {}, "index -1 is out of bounds"),
        (increment, {"written": False}, "uninitialized"),
        (barrier_for_some, {"lanes": 64}, "barrier that not all lanes reach"),
        (barrier_for_half_a_warp, {}, "barrier that not all lanes reach"),
        (reduction_for_some, {}, "shuffle or vote that not all"),
        (all_write, {}, "no barrier between"),
        (read_neighbour, {}, "no barrier between"),
        (write_what_was_read, {}, "no barrier between"),
        (read_beside_atomic, {}, "no barrier between"),
        (increment, {"blocks": 2}, "another block"),
    ],
)
def test_a_faulty_kernel_fails(kernel, settings, message):
    with pytest.raises(PtxFault, match=message):
        run(kernel, **settings)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("sin.approx.f32 %f1, %f2;", "unknown instruction"),
        ("add.sat.s32 %r9, %r0, 1;", "unknown instruction"),
        ("mov.u32 %r9, %clock;", "unknown instruction"),
        ("ld.global.u32 %r9, [%rd0+128];", "out of bounds"),
        ("st.global.u32 [%rd0+2], %r0;", "misaligned"),
        ("ld.shared.u32 %r9, [words];", "uninitialized"),
        ("st.shared.u32 [words+256], %r0;", "out of bounds"),
        ("st.shared.u32 [words], %r0;", "no barrier between"),
        ("st.global.u32 [%rd0], %r0; ld.global.nc.u32 %r9, [%rd0];", "non-coherent"),
        ("div.u32 %r9, 1, %r0;", "division by zero"),
    ],
)
def test_faulty_ptx_fails(body, message):
    with pytest.raises(PtxFault, match=message):
        run_ptx(body)


def test_the_mended_kernels_pass():
    assert run(read_neighbour_after_barrier, 64) == [*range(1, 64), 0]
    assert run(all_add, 64, blocks=3)[0] == 3 * sum(range(64))


@pytest.mark.parametrize("lanes", [32, 128])
def test_block_primitives_reduce_over_all_lanes(lanes):
    common = -(5 << 40) + (sum(range(lanes)) << 33) + len(range(0, lanes, 3))
    assert run(reductions, lanes) == [common + 1000 * len(range(0, index, 3)) for index in range(lanes)]


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("shfl.sync.up.b32 %r9, %r0, 2, 0, -1;", lambda lane: lane - 2 if lane > 1 else lane),
        ("shfl.sync.down.b32 %r9, %r0, 2, 31, -1;", lambda lane: lane + 2 if lane < 30 else lane),
        ("shfl.sync.bfly.b32 %r9, %r0, 5, 31, -1;", lambda lane: lane ^ 5),
        ("shfl.sync.idx.b32 %r9, %r0, 1, 0x181f, -1;", lambda lane: lane // 8 * 8 + 1),
        ("setp.lt.u32 %p1, %r0, 3; vote.sync.ballot.b32 %r9, %p1, -1;", lambda lane: 7),
        ("setp.lt.u32 %p1, %r0, 3; vote.sync.all.pred %p2, %p1, -1; selp.s32 %r9, 1, 0, %p2;", lambda lane: 0),
        ("shr.s32 %r9, -64, %r0;", lambda lane: -64 >> lane),
        ("shl.b32 %r9, 1, 40;", lambda lane: 0),
        ("add.s32 %r1, %r0, 0x7fffffff; setp.lt.s32 %p1, %r1, 0; selp.s32 %r9, 1, 0, %p1;", lambda lane: int(lane > 0)),
        ("rem.s32 %r9, -7, 4;", lambda lane: -3),
        ("mul.hi.s32 %r9, -2, %r0;", lambda lane: -int(lane > 0)),
        ("bfe.s32 %r9, 0xf0, 4, 4;", lambda lane: -1),
        ("bfi.b32 %r9, %r0, 0xff0, 4, 2;", lambda lane: 0xFC0 | lane % 4 << 4),
        ("brev.b32 %r1, 8; bfind.shiftamt.u32 %r9, %r1;", lambda lane: 3),
    ],
)
def test_instructions_follow_the_manual(body, expected):
    assert run_ptx(body) == list(map(expected, range(32)))


def test_diverged_lanes_issue_separately_and_then_together():
    """Each instruction of the text issues just once."""
    device = ExecutorDevice()
    body = """and.b32 %r1, %r0, 1; setp.eq.u32 %p1, %r1, 1; bra.uni FORK;
        ODD: mov.u32 %r9, 1; bra.uni JOIN;
        FORK: @%p1 bra ODD; mov.u32 %r9, 2; JOIN: add.s32 %r9, %r9, 10;"""
    assert run_ptx(body, device=device) == [12, 11] * 16
    assert device.counts["test"][0] == 3 + body.count(";") + 2
