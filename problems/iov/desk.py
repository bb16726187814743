"""Roadside units on the page: those that are on in each period."""

from agileopt.base.instance import Solution
from agileopt.files.text.clock import clock_text
from agileopt.model.desk import Board, Desk, Period
from agileopt.problems.iov.model import Instance


class UnitsDesk(Desk):
    def board(self, instance: Instance, solution: Solution) -> Board:
        periods = []
        for number, plan in enumerate(solution["periods"], instance.first_period):
            label = f"Period {number + 1}"
            if instance.period_seconds:
                label += f", from {clock_text((instance.start_seconds + number * instance.period_seconds) / 60)}"
            periods.append(Period(label, list(map(instance.network.facility_name, plan["open"]))))
        return Board(periods=periods)
