import csv
import json
import sys

import psutil
import pytest

import agileopt
from agileopt import registry
from agileopt.experiments import findings, integration, trial_log
from agileopt.experiments.cases import Case
from agileopt.experiments.peers import comparison, runner
from agileopt.experiments.peers.runner import trace_of

pytestmark = pytest.mark.slow


def rows_in(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


@pytest.fixture
def experiment(cli, tmp_path):
    def run(name, *words):
        outcome = cli("experiment", name, *words, "--out", tmp_path / "results")
        assert outcome.code == 0, outcome.err
        assert (tmp_path / "results" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        return outcome.out, rows_in(tmp_path / "results" / f"{name}.csv")

    return run


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "cases").mkdir()
    (tmp_path / "cases" / "=one.json").write_text(
        json.dumps({"problem": "uflp", "opening_costs": [10], "costs": [[1]]})
    )
    (tmp_path / "cases" / "two.json").write_text(json.dumps(agileopt.generate("shelf", items=1)))
    (tmp_path / "cases" / "reference.csv").write_text("Instance;Best known\n=one;8,8\ntwo.json;1000\nabsent;1\n")
    return tmp_path / "cases"


def test_scaling_doubles_the_runs_and_names_its_hardware(experiment):
    text, rows = experiment("scaling", "--quick", "--backend", "cpu", "--threads", 2)
    assert {row["problem"] for row in rows} >= {"uflp", "iov", "ocvrp", "display", "vrp"} and "backend cpu" in text
    assert {row["runs_done"] for row in rows if row["study"] == "runs"} == {"1", "2", "4", "8"}
    independent = {row["problem"] for row in rows if row["study"] == "independent"}
    assert independent == {"uflp", "iov", "ocvrp", "display", "vrp"} and "Independent %" in text
    assert {row["threads"] for row in rows if row["study"] == "throughput"} == {"1", "2"}
    assert all(row[column] for row in rows for column in ("seed", "agileopt", "numba", "processor", "date"))


def test_papers_has_every_problem_method_policy_and_variant_and_the_effect_of_beta(experiment):
    text, rows = experiment("papers", "--quick", "--seeds", 1)
    methods = {(row["problem"], row["method"]) for row in rows if row["study"] == "methods"}
    assert methods >= {(problem, method) for problem in registry.BUILT_IN for method in registry.METHODS}
    assert len({row["policy"] for row in rows if row["study"] == "policies"}) == 6 and "not public" in text
    assert len({row["objective"] for row in rows if row["study"] == "beta" and row["problem"] == "display"}) == 2
    variants = {
        (row["group"], row["method"]) for row in rows if row["method"].startswith("paper ") and row["problem"] == "vrp"
    }
    assert variants == {
        ("vrp, optional backhauls", "paper optional-backhauls"),
        ("vrp, optional backhauls", "paper savings"),
        ("vrp, team orienteering", "paper orienteering"),
        ("vrp, team orienteering", "paper savings"),
    }
    assert (
        all(row["feasible"] == "True" for row in rows if row["problem"] == "vrp")
        and "45 of 48" in text
        and "21 of 24" in text
    )
    apart = {row["solver"]: float(row["objective"]) for row in rows if row["study"] == integration.STUDY}
    assert apart["together"] < apart["deliveries"] + apart["collections"] and "Apart %" in text


def test_every_peer_is_raced_and_scored(experiment, monkeypatch):
    monkeypatch.setenv("FILO2", "absent")
    text, rows = experiment("peers", "--quick", "--threads", 1)
    assert {row["solver"] for row in rows} == {"agileopt", "HiGHS", "OR-Tools", "PyVRP", "HGS", "VROOM"}
    assert "Times longer than our 0.1 s" in text and all(row["solver_version"] for row in rows if not row["backend"])


@pytest.mark.parametrize(
    ("peer", "problem", "sizes", "options"),
    [
        ("HiGHS", "uflp", {"customers": 30}, {"facilities": 4}),
        ("OR-Tools", "ocvrp", {"stores": 3, "customers": 4, "stock": "tight"}, {}),
        ("PyVRP", "vrp", {"stops": 8, "route_length": 3}, {}),
        ("HGS", "vrp", {"stops": 8, "route_length": 3}, {}),
        ("VROOM", "vrp", {"stops": 8, "route_length": 3}, {}),
    ],
)
def test_a_peers_model_has_our_optimum(peer, problem, sizes, options):
    instance = agileopt.read(problem, agileopt.generate(problem, **sizes), **options)
    rows = trace_of(peer, instance, {"time_limit": 1, "threads": 1, "seed": 1})
    assert rows[-1]["objective"] == pytest.approx(agileopt.solve(instance, runs=8, steps=3000).objective)


def test_a_rule_that_a_peers_model_lacks_is_refused():
    instance = agileopt.read("vrp", agileopt.generate("vrp", stops=8, rules="windows"))
    with pytest.raises(agileopt.BackendError, match=r"does not cover (back by|earliest)"):
        trace_of("HGS", instance, {"time_limit": 1, "threads": 1, "seed": 1})


def two_depots(**rules):
    nodes = [{"x": 37 * node % 50, "y": 23 * node % 41, "demand": 2, "service_time": 3} for node in range(8)]
    nodes[:2] = {"x": 0, "y": 0}, {"x": 40, "y": 40}
    nodes[2] |= {"earliest": 60, "latest": 70}
    nodes[3] |= {"vehicles": [1]}
    fleet = [
        {"start": 0, "count": 2, "capacity": 4, "fixed_cost": 15},
        {"start": 1, "count": 1, "capacity": 6, "cost_per_distance": 1.5},
    ]
    return {"nodes": nodes, "fleet": fleet, **rules}


@pytest.mark.parametrize(
    ("peer", "rules"), [("VROOM", {}), ("PyVRP", {}), ("PyVRP", {"reloads": True, "max_shift": 150})]
)
def test_a_peers_model_of_a_fleet_has_our_optimum(peer, rules):
    instance = agileopt.read("vrp", two_depots(**rules))
    rows = trace_of(peer, instance, {"time_limit": 0.5, "threads": 1, "seed": 1})
    assert rows[-1]["objective"] == pytest.approx(agileopt.solve(instance, runs=8, steps=3000).objective)


def test_a_peer_sits_out_what_it_lacks_and_the_table_gives_the_rounding(experiment, tmp_path, caplog):
    (cases := tmp_path / "fleets").mkdir()
    (cases / "a.json").write_text(json.dumps(two_depots(problem="vrp", max_shift=200)))
    (cases / "reference.csv").write_text("file,reference,rounding\na.json,300,nearest\n")
    _, rows = experiment("peers", cases, "--quick", "--threads", 1)
    assert {row["solver"] for row in rows} == {"agileopt", "PyVRP"} and "lacks max shift" in caplog.text
    assert all(float(row["objective"]) % 0.5 == 0 for row in rows if row["objective"])


def test_a_peer_that_does_not_return_is_killed(monkeypatch):
    others = set(psutil.Process().children())
    monkeypatch.setattr(runner, "BUILDING_SECONDS", 8 - 2 * 3600)
    rows = trace_of("PyVRP", agileopt.read("vrp", two_depots()), {"time_limit": 3600, "threads": 1, "seed": 1})
    assert rows and set(psutil.Process().children()) <= others


@pytest.mark.parametrize(("ours", "ratio", "never"), [(120, "5", 0), (100, "40", 0), (99, "> 100", 1)])
def test_a_ratio_is_the_peers_time_to_our_objective_over_our_time(ours, ratio, never):
    shared = {"problem": "uflp", "group": "g", "instance": "i", "seed": 1, "feasible": True, "maximizes": False}
    rows = [
        {**shared, "reference": None, "solver": solver, "time_limit": limit, "seconds": seconds, "objective": objective}
        for solver, limit, seconds, objective in [
            ("agileopt", 0.1, 0.1, ours),
            ("agileopt", 1, 1, 90),
            ("HiGHS", 10, 0.5, 110),
            ("HiGHS", 10, 4, 100),
        ]
    ]
    assert comparison.conclude(rows).sheets[1].rows == [["g", "HiGHS", 1, ratio, never, "> 10", 1]]


@pytest.mark.parametrize("count", [2, 5, 11, 12, 40])
def test_an_interval_is_students(count):
    from scipy import stats

    sample = [number**2 for number in range(count)]
    assert findings.estimate(sample).margin == pytest.approx(
        stats.t.ppf(0.975, count - 1) * stats.sem(sample), rel=1e-3
    )


def test_a_folder_is_measured_against_its_table_in_either_direction(experiment, folder, tmp_path):
    _, rows = experiment("run", folder, "--time", 0.05, "--seeds", 1)
    one, two = rows_in(tmp_path / "results" / "run-instances.csv")
    assert (one["Instance"], rows[0]["instance"], float(one["Gap %"])) == ("'=one.json", "'=one.json", 25)
    assert float(two["Gap %"]) == pytest.approx(100 - float(rows[1]["objective"]) / 10, abs=1e-3)


def test_an_experiment_resumes_where_it_was_cut_off(experiment, folder, tmp_path, monkeypatch):
    words, path = ("run", folder, "--time", 0.01, "--seeds", 2), tmp_path / "results" / "run.csv"
    _, first = experiment(*words)
    path.write_bytes(path.read_bytes()[:-30])
    performed, perform = [], trial_log.perform
    monkeypatch.setattr(trial_log, "perform", lambda *trial: performed.append(trial) or perform(*trial))
    _, second = experiment(*words)
    assert len(performed) == 1 and len(second) == 4 and second[:3] == first[:3]
    (folder / "two.json").write_text(json.dumps(agileopt.generate("shelf", items=2)))
    assert len(experiment(*words)[1]) == 6


def test_a_file_of_someone_elses_is_left_alone(cli, tmp_path):
    (tmp_path / "run.csv").write_text("my,own\n1,2\n")
    assert cli("experiment", "run", "--quick", "--out", tmp_path).refuses("run.csv", "other columns")
    assert (tmp_path / "run.csv").read_text() == "my,own\n1,2\n"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["peers", "--problem", "shelf"], "does not cover"),
        (["run", "missing"], "is no folder"),
        (["run", "--seeds", 0], "above 0"),
        (["run", "--group", "x"], "need a folder"),
    ],
)
def test_bad_usage_is_refused(cli, words, cause, tmp_path):
    assert cli("experiment", *words, "--out", tmp_path).refuses(cause)


def test_a_grid_on_a_cluster_gives_the_same_objectives(cli, cluster, tmp_path):
    def objectives(out, *flags):
        assert cli("experiment", "scaling", "--quick", "--problem", "uflp", "--out", tmp_path / out, *flags).code == 0
        rows = rows_in(tmp_path / out / "scaling.csv")
        return {(row["seed"], row["runs"]): row["objective"] for row in rows if row["study"] == "runs"}

    spread = objectives("spread", "--cluster", cluster.scheduler.address)
    assert len(spread) == 8 and spread == objectives("alone")


# It puts each stop on a route of its own, and is slower with more iterations, as FILO2 is.
FAKE_FILO2 = """#!{python}
import pathlib, sys, time
lines, options = pathlib.Path(sys.argv[1]).read_text().splitlines(), dict(zip(sys.argv[2::2], sys.argv[3::2]))
assert [line.split(" : ")[0] for line in lines[:6]] == "NAME COMMENT TYPE DIMENSION EDGE_WEIGHT_TYPE CAPACITY".split()
time.sleep(int(options["--coreopt-iterations"]) / 1000)
routes = "".join(f"Route #{{stop}}: {{stop}}\\n" for stop in range(1, int(lines[3].split()[-1])))
pathlib.Path(options["--outpath"], "instance.vrp_seed-0.vrp.sol").write_text(routes + "Cost 1")
"""


def test_a_peer_that_the_user_builds_is_raced_once_it_is_named(tmp_path, monkeypatch, caplog):
    plain, limited = (agileopt.generate("vrp", stops=5) | extra for extra in ({}, {"vehicles": 2}))
    cases = [Case("vrp", "g", str(number), "", source=one) for number, one in enumerate((plain, limited))]
    monkeypatch.setenv("FILO2", str(program := tmp_path / "filo2"))
    assert "FILO2" not in comparison._peers_by_case(cases)[cases[0]] and "set FILO2 to its program" in caplog.text
    program.write_text(FAKE_FILO2.format(python=sys.executable))
    program.chmod(0o755)
    assert ["FILO2" in peers for peers in comparison._peers_by_case(cases).values()] == [True, False]
    rows = trace_of("FILO2", instance := cases[0].read(), {"time_limit": 1, "threads": 1, "seed": 1})
    assert rows[0]["objective"] == agileopt.check(instance, {"routes": [[stop] for stop in range(1, 6)]}).objective


def test_the_thesiss_costs_apart_and_together_are_found_on_its_instances(public_instances):
    case = Case("vrp", "", "eil22_50.vrp", "", source=public_instances / "vrp" / "eil22_50.vrp")
    options = {"runs": 4, "steps": 3000}
    costs = [integration._solve_part(key, case.read(), options)[0]["objective"] for key in integration.PARTS.values()]
    deliveries, collections, together = integration.PUBLISHED["eil22_50"]
    assert (costs[0], costs[2]) == (deliveries, together) and 0.9 * collections < costs[1] <= collections
