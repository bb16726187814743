"""A short trace of vehicles and three roadside units, as tables to fill in."""

from agileopt.report.model import Sheet


def template() -> list[Sheet]:
    return [
        Sheet(
            "Trace",
            ["Time", "Vehicle", "X (m)", "Y (m)"],
            [
                ["8:00:10", "Car 1", -600, 0],
                ["8:01:00", "Car 1", -100, 0],
                ["8:02:30", "Car 2", 0, 50],
                ["8:06:00", "Car 2", 450, 0],
                ["8:07:15", "Bus 1", 600, 0],
                ["8:11:40", "Bus 1", 100, 0],
            ],
        ),
        Sheet(
            "Units",
            ["Name", "X (m)", "Y (m)", "Energy (Wh)"],
            [["West", -500, 0, 10], ["Crossing", 0, 0, 14], ["East", 500, 0, 10]],
        ),
        Sheet("Settings", ["Setting", "Value"], [["Radio range (m)", 350]]),
    ]
