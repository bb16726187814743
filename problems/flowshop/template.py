"""A workshop's jobs and their customers, as tables to fill in."""

from agileopt.report.model import Sheet


def template() -> list[Sheet]:
    return [
        Sheet(
            "Jobs",
            ["Name", "Customer", "Volume (m³)", "Saw (min)", "Assemble (min)", "Paint (min)"],
            [
                ["Counter", "Hotel", 4, 25, 80, 30],
                ["Shelves", "Library", 8, 50, 60, 20],
                ["Desks", "School", 4, 55, 50, 30],
                ["Wardrobes", "Hotel", 9, 40, 90, 45],
            ],
        ),
        Sheet(
            "Customers",
            ["Name", "Latitude", "Longitude"],
            [["Factory", 52.09, 5.12], ["Hotel", 52.16, 5.39], ["Library", 52.22, 5.17], ["School", 52.03, 5.08]],
        ),
        Sheet("Stages", ["Stage", "Machines"], [["Saw", 1], ["Assemble", 2], ["Paint", 1]]),
        Sheet("Settings", ["Setting", "Value"], [["Capacity (m³)", 15], ["Speed (km/h)", 40]]),
    ]
