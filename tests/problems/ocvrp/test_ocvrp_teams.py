import numpy as np
import pytest

import agileopt
from agileopt.backend import upload_record
from agileopt.cpu_fallback.numpy_backend import NumpyBackend, view
from agileopt.kernel import LAUNCH_EFFORT, NO_MOVE, Proposal, Slice, Turn, fork
from agileopt.kernel.records import Layout, Workspace
from agileopt.memo import Memo
from agileopt.problems.ocvrp import prepare, search, uncertainty
from agileopt.problems.ocvrp.kernels.annealing import penalized_cost
from agileopt.problems.ocvrp.kernels.plan import route_risk
from agileopt.problems.ocvrp.kernels.routes import RISK, USED
from tests.problems.ocvrp.test_ocvrp_search import assert_consistent

MEMBERS = 6


def zeroed(backend, buffers):
    layout = Layout(buffers)
    return view(Workspace(backend.share(np.zeros(layout.row_bytes, np.uint8)), layout), 0)


@pytest.mark.parametrize(
    ("products", "rules"),
    [(2, {}), (30, {}), (2, {"vehicles": 4}), (30, {"max_duration": 200}), (2, {"sigma": 2, "reliability": 0.8})],
)
def test_proposals_with_disjoint_claims_add_up_and_leave_the_shared_plan_consistent(products, rules):
    document = agileopt.generate("ocvrp", 3, stores=12, customers=24, products=products, lines=2, stock="tight")
    instance = agileopt.read("ocvrp", document, **rules)
    prepared = prepare.prepare(instance, Memo())
    risks = (
        uncertainty.with_target(uncertainty.risk_table(instance, prepared), 0.8) if instance.sigma else search.CERTAIN
    )
    annealing = search.annealing_search(prepared, risks, prepare.neighbours(prepared, Memo()), None)
    team, backend = annealing.cooperation, NumpyBackend()
    data, shared = view(upload_record(backend, annealing.data), 0), zeroed(backend, annealing.state)
    drafts, joint_epochs = [zeroed(backend, team.own) for _ in range(MEMBERS)], 0
    assert annealing.construct(data, shared, 1, 0, Slice(LAUNCH_EFFORT, True, False))

    def cost_of(routes):
        return penalized_cost(data.world, routes, 1 << 40, 0)

    for epoch in range(80):
        granted, winners, expected = set(), [], cost_of(shared.routes)
        for member, draft in enumerate(drafts):
            proposal = Proposal([0] * team.proposal_length, [0] * (1 + team.most_claims))
            if (
                team.propose(data, shared, draft, proposal, Turn(fork(epoch, member), 0, epoch, member, MEMBERS))
                != NO_MOVE
            ):
                claims = set(proposal.claims[1 : 1 + proposal.claims[0]])
                if not claims & granted:
                    granted |= claims
                    winners.append(proposal.words)
                    expected += cost_of(draft.plan.routes) - cost_of(shared.routes)
        for words in winners:
            team.commit[0](data, shared, drafts[0], words)
        joint_epochs += len(winners) > 1
        routes = shared.routes
        assert_consistent(prepared, routes, shared.shelves)
        assert cost_of(routes) == expected and routes.totals[USED] <= prepared.roads.vehicles
        if instance.sigma:
            by_route = zip(routes.stops, routes.room, strict=True)
            assert routes.totals[RISK] == sum(route_risk(data.world.risks, *route) for route in by_route)
    assert joint_epochs > 0


def test_a_team_beats_as_many_independent_runs():
    instance = agileopt.read("ocvrp", agileopt.generate("ocvrp", stores=25, customers=150))
    together, alone = (
        sum(agileopt.solve(instance, runs=128, steps=300, team_size=size, seed=seed).objective for seed in range(6))
        for size in (None, 1)
    )
    assert together < 0.995 * alone


def test_a_team_keeps_served_stops_and_heeds_the_change_price():
    document = agileopt.generate("ocvrp", stock="abundant")
    start = agileopt.solve(agileopt.read("ocvrp", document), method="greedy").solution["routes"]
    instance = agileopt.read("ocvrp", {**document, "served": [route[:2] for route in start[:3]]})
    free, priced = (
        agileopt.solve(instance, runs=8, steps=300, team_size=8, start={"routes": start}, change_price=price)
        for price in (0, 1e4)
    )
    assert free.feasible and priced.feasible and free.objective < priced.objective
    assert sorted(map(sorted, priced.solution["routes"])) == sorted(map(sorted, start))


@pytest.mark.parametrize("products", [3, 40])
def test_threads_that_share_a_plan_keep_every_rule(products):
    document = agileopt.generate("ocvrp", stores=20, customers=100, products=products, stock="abundant")
    instance = agileopt.read("ocvrp", document, vehicles=12)
    assert agileopt.solve(instance, time_limit=0.2, threads=2, team_size=2).feasible
