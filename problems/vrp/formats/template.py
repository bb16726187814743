"""A morning's deliveries, as tables to fill in."""

from agileopt.report.model import Sheet


def template() -> list[Sheet]:
    return [
        Sheet(
            "Stops",
            ["Name", "Latitude", "Longitude", "Demand (kg)", "Earliest", "Latest", "Service time (min)", "Notes"],
            [
                ["Depot", 52.395, 4.83, None, None, None, None, None],
                ["Bakery", 52.372, 4.893, 120, "8:00", "10:00", 10, "Use the back door"],
                ["School", 52.341, 4.873, 200, "9:00", "12:00", 15, None],
                ["Clinic", 52.36, 4.925, 80, None, "11:30", 10, None],
                ["Hotel", 52.378, 4.9, 260, "10:00", "14:00", 20, None],
                ["Florist", 52.366, 4.868, 40, None, None, 5, None],
            ],
        ),
        Sheet(
            "Fleet",
            ["Name", "Count", "Capacity (kg)", "Departure", "Back by"],
            [["Van", 2, 500, "8:00", "16:00"], ["Car", 1, 150, "9:00", "13:00"]],
        ),
        Sheet("Settings", ["Setting", "Value"], [["Speed (km/h)", 25]]),
    ]
