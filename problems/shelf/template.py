"""Fresh produce for one shelf, as tables to fill in."""

from agileopt.report.model import Sheet


def template() -> list[Sheet]:
    return [
        Sheet(
            "Items",
            [
                "Name",
                "Area (m²)",
                "Price (€)",
                "Cost (€)",
                "Holding cost (€)",
                "Discount price (€)",
                "Order cost (€)",
                "Scale",
                "Elasticity",
                "Decay",
                "Min facings",
                "Max facings",
                "Life (days)",
            ],
            [
                ["Strawberries", 0.04, 5.3, 3, 0.14, 1.5, 20, 15, 0.13, 0.09, 1, 12, 4],
                ["Lettuce", 0.06, 1.8, 0.9, 0.05, 0.4, 12, 32, 0.2, 0.04, 1, 12, 5],
                ["Tomatoes", 0.03, 2, 0.95, 0.1, 0.45, 15, 20, 0.27, 0.04, 1, 12, 7],
            ],
        ),
        Sheet("Settings", ["Setting", "Value"], [["Space (m²)", 1], ["Shelf cost (€)", 5]]),
    ]
