"""Three shops to restock and their online orders, as tables to fill in."""

from agileopt.report.model import Sheet


def template() -> list[Sheet]:
    return [
        Sheet(
            "Stores",
            ["Name", "Latitude", "Longitude", "Demand (kg)"],
            [
                ["Depot", 52.395, 4.83, None],
                ["Centre", 52.372, 4.893, 400],
                ["South", 52.341, 4.873, 350],
                ["East", 52.36, 4.925, 300],
            ],
        ),
        Sheet(
            "Stock",
            ["Store", "Product", "Quantity"],
            [
                ["Centre", "Kettle", 2],
                ["Centre", "Lamp", 1],
                ["South", "Lamp", 2],
                ["South", "Blanket", 3],
                ["East", "Kettle", 1],
            ],
        ),
        Sheet(
            "Orders",
            ["Order", "Latitude", "Longitude", "Product", "Quantity"],
            [
                ["W-101", 52.366, 4.868, "Kettle", 1],
                ["W-101", 52.366, 4.868, "Lamp", 1],
                ["W-102", 52.352, 4.895, "Blanket", 2],
                ["W-103", 52.369, 4.94, "Kettle", 1],
            ],
        ),
        Sheet(
            "Settings",
            ["Setting", "Value"],
            [["Capacity (kg)", 800], ["Max duration (min)", 180], ["Service time (min)", 6], ["Speed (km/h)", 25]],
        ),
    ]
