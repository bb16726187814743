"""A small catalogue and the rules of two tables, as tables to fill in."""

from agileopt.report.model import Sheet


def template() -> list[Sheet]:
    return [
        Sheet(
            "Items",
            ["Name", "Collection", "Price (€)", "Margin (€)", "Attractiveness"],
            [
                ["Linen shirt", "Tops", 39, 13, 40],
                ["Striped tee", "Tops", 25, 8, 43],
                ["Silk blouse", "Tops", 79, 26, 95],
                ["Wool jumper", "Tops", 65, 20, 55],
                ["Linen shorts", "Bottoms", 35, 12, 48],
                ["Jeans", "Bottoms", 69, 24, 70],
                ["Pleated skirt", "Bottoms", 45, 15, 62],
                ["Chinos", "Bottoms", 49, 16, 35],
            ],
        ),
        Sheet(
            "Pairs",
            ["Item 1", "Item 2", "Affinity"],
            [
                ["Linen shirt", "Linen shorts", 30],
                ["Silk blouse", "Pleated skirt", 25],
                ["Wool jumper", "Linen shorts", -20],
            ],
        ),
        Sheet(
            "Settings",
            ["Setting", "Value"],
            [
                ["Tables", 2],
                ["Slots", 3],
                ["Periods", 3],
                ["Min per collection", 1],
                ["Min expensive", 1],
                ["Expensive from (€)", 60],
                ["Min margin (€)", 40],
                ["Decay", 0.1],
                ["Recovery", 0.03],
            ],
        ),
    ]
