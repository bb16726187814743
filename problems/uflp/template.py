"""Candidate warehouses and their customers, as tables to fill in."""

from agileopt.report.model import Sheet


def template() -> list[Sheet]:
    return [
        Sheet(
            "Customers",
            ["Name", "Latitude", "Longitude", "Demand (t)"],
            [
                ["Amsterdam", 52.37, 4.9, 920],
                ["Rotterdam", 51.92, 4.48, 660],
                ["Eindhoven", 51.44, 5.48, 240],
                ["Groningen", 53.22, 6.57, 430],
                ["Enschede", 52.22, 6.89, 160],
            ],
        ),
        Sheet(
            "Facilities",
            ["Name", "Latitude", "Longitude", "Opening cost (€)", "Fixed"],
            [
                ["Utrecht", 52.09, 5.12, 23000, "open"],
                ["Zwolle", 52.51, 6.09, 15000, None],
                ["Tilburg", 51.56, 5.09, 18000, None],
            ],
        ),
        Sheet("Settings", ["Setting", "Value"], [["Unit cost (€)", 0.5]]),
    ]
