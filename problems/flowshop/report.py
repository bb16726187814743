"""The trip list, the machines' schedule, and the Gantt chart."""

from functools import partial
from typing import Any

from agileopt.base.wording import counted
from agileopt.problems.flowshop.model import Instance
from agileopt.report.model import Report, Sheet
from agileopt.report.picture import colour, label
from agileopt.report.summary import heading

MOST_LABELLED_JOBS, MOST_LABELLED_ROWS = 25, 60
BAR_HEIGHT = 0.8  # of a row
TIMES = ("Last return", "Production ends", "Leaves", "Back", "Ready", "Arrives", "Start", "End")


def report(instance: Instance, solution: dict[str, Any]) -> Report:
    trips, deliveries, times = list[Any](), list[Any](), instance.times.tolist()
    finished = [steps[-1]["start"] + times[job][-1] for job, steps in enumerate(solution["operations"])]
    timed = zip(solution["trips"], solution["departures"], solution["arrivals"], strict=True)
    for number, (trip, departure, arrivals) in enumerate(timed, 1):
        customers = list(map(instance.node_name, instance.customers[trip].tolist()))
        stops = [name for name, previous in zip(customers, [None, *customers], strict=False) if name != previous]
        volume, jobs = float(instance.volumes[trip].sum()), ", ".join(map(instance.job_name, trip))
        trips.append([number, departure, arrivals[-1], volume, " > ".join(stops), jobs])
        deliveries += [
            [
                number,
                instance.job_name(job),
                name,
                finished[job],
                departure,
                arrival,
            ]
            for job, name, arrival in zip(trip, customers, arrivals, strict=False)
        ]
    operations = sorted(
        (stage, step["machine"], step["start"], times[job][stage], job)
        for job, steps in enumerate(solution["operations"])
        for stage, step in enumerate(steps)
    )
    rows = [
        [instance.stage_name(stage), machine, instance.job_name(job), start, start + time]
        for stage, machine, start, time, job in operations
    ]
    return Report(
        [
            Sheet("Trips", ["Trip", "Leaves", "Back", "Volume", "Customers", "Jobs"], trips),
            Sheet("Deliveries", ["Trip", "Job", "Customer", "Ready", "Leaves", "Arrives"], deliveries),
            Sheet("Machines", ["Stage", "Machine", "Job", "Start", "End"], rows),
        ],
        csv_sheet=2,
        title=f"Flow shop with delivery: {counted(len(times), 'job')} in {counted(len(trips), 'trip')}",
        objective_name="Last return",
        facts=[("Production ends", max(finished))],
        draw=partial(_draw, instance, solution, operations),
        units={"Volume": instance.units.get("load"), **dict.fromkeys(TIMES, instance.units.get("time"))},
    )


def _draw(instance: Instance, solution: dict[str, Any], operations: list[Any], figure: Any) -> None:
    """A job has the colour of its trip."""
    axes, trip_of = figure.subplots(), {job: number for number, trip in enumerate(solution["trips"]) for job in trip}
    rows: dict[Any, list[tuple[float, float, int, str]]] = {}
    for stage, machine, start, time, job in operations:
        name = (instance.job_names and instance.job_names[job]) or str(job)
        rows.setdefault((label(instance.stage_name(stage)) + f" · {machine}", stage), []).append(
            (start, time, trip_of[job], name)
        )
    rows["Vehicle", -1] = [
        (start, arrivals[-1] - start, number, f"trip {number + 1}")
        for number, (start, arrivals) in enumerate(zip(solution["departures"], solution["arrivals"], strict=True))
        if arrivals[-1] is not None
    ]
    for height, bars in enumerate(rows.values()):
        style = {
            "facecolors": [colour(trip) for _, _, trip, _ in bars],
            "edgecolor": "white",
            "linewidth": 0.4,
            "alpha": 0.8,
        }
        axes.broken_barh([(start, time) for start, time, _, _ in bars], (height - BAR_HEIGHT / 2, BAR_HEIGHT), **style)
        for start, time, _, name in bars if len(trip_of) <= MOST_LABELLED_JOBS else ():
            axes.text(start + time / 2, height, label(name), ha="center", va="center", fontsize=7, rotation=90)
    if len(rows) <= MOST_LABELLED_ROWS:
        axes.set_yticks(range(len(rows)), [name for name, _ in rows])
    axes.set(
        xlabel=heading("Time", instance.units.get("time")) + "; a job has its trip's colour", ylabel="Stage · machine"
    )
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
