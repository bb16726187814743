"""A shopping list and three markets, as tables to fill in."""

from agileopt.report.model import Sheet


def template() -> list[Sheet]:
    return [
        Sheet(
            "Markets",
            ["Name", "Latitude", "Longitude"],
            [
                ["Home", 52.09, 5.12],
                ["Harbour market", 52.11, 5.07],
                ["Mill shop", 52.06, 5.15],
                ["Farm stall", 52.13, 5.19],
            ],
        ),
        Sheet(
            "Prices",
            ["Market", "Product", "Price (€)"],
            [
                ["Harbour market", "Olive oil", 8.5],
                ["Harbour market", "Tomatoes", 2.4],
                ["Mill shop", "Flour", 1.1],
                ["Mill shop", "Olive oil", 9.8],
                ["Farm stall", "Flour", 1.3],
                ["Farm stall", "Tomatoes", 1.9],
            ],
        ),
        Sheet("Shopping list", ["Product", "Quantity"], [["Flour", 25], ["Olive oil", 6], ["Tomatoes", 12]]),
        Sheet("Settings", ["Setting", "Value"], [["Unit cost (€)", 0.6]]),
    ]
