"""What is bought where: each product's cheapest and second-cheapest visited market, and what other markets would save."""

from typing import NamedTuple

from agileopt.kernel import Vector, atomic_add, block_sum, fill, publish, spread, sync
from agileopt.kernel.bits import narrow

NOT_SOLD = 1 << 30  # as a price
NOBODY = -1


class Offers(NamedTuple):
    by_market: Vector  # [market, product]
    by_product: Vector
    dearest: Vector  # what a missing product counts as costing


class Basket(NamedTuple):
    cheapest: Vector  # by product
    seller: Vector
    second: Vector
    second_seller: Vector


class Appeal(NamedTuple):
    """It lags behind the basket until `refresh`, so that changes that cancel out cost nothing."""

    saving: Vector  # by market
    covers: Vector  # how many missing products it sells
    seen: Vector  # by product: the cheapest price that those two go by
    changed: Vector  # scratch
    changes: Vector


def empty(basket: Basket) -> None:
    """The caller syncs."""
    fill(basket.cheapest, NOT_SOLD)
    fill(basket.second, NOT_SOLD)
    fill(basket.seller, NOBODY)
    fill(basket.second_seller, NOBODY)


def visit(offers: Offers, basket: Basket, market: int) -> None:
    """The caller syncs."""
    row = market * len(basket.cheapest)
    for product in spread(len(basket.cheapest)):
        price, cheapest, second = offers.by_market[row + product], basket.cheapest[product], basket.second[product]
        seller, other = basket.seller[product], basket.second_seller[product]
        basket.second_seller[product] = seller if price < cheapest else market if price < second else other
        basket.second[product] = min(second, max(price, cheapest))
        basket.seller[product] = market if price < cheapest else seller
        basket.cheapest[product] = min(price, cheapest)


def leave(offers: Offers, basket: Basket, market: int, nodes: Vector, count: int) -> None:
    """The first `count` of `nodes` are those that are still visited. The caller syncs."""
    markets = len(offers.by_product) // len(basket.cheapest)
    for product in spread(len(basket.cheapest)):
        if (basket.seller[product] == market) | (basket.second_seller[product] == market):
            if basket.seller[product] == market:
                basket.cheapest[product], basket.seller[product] = basket.second[product], basket.second_seller[product]
            best, seller = (NOT_SOLD << 16) - 1, basket.seller[product]
            for position in range(count if seller != NOBODY else 0):
                node = nodes[position]
                best = min(best, offers.by_product[product * markets + node] << 16 | node if node != seller else best)
            is_sold = best < (NOT_SOLD << 16) - 1
            basket.second[product] = best >> 16 if is_sold else NOT_SOLD
            basket.second_seller[product] = best & 0xFFFF if is_sold else NOBODY


def refresh(offers: Offers, basket: Basket, appeal: Appeal) -> None:
    publish(appeal.changes, 0, 0)
    for product in spread(len(basket.cheapest)):
        if appeal.seen[product] != basket.cheapest[product]:
            appeal.changed[atomic_add(appeal.changes, 0, 1)] = product
    sync()
    for slot in range(appeal.changes[0]):
        product = appeal.changed[slot]
        now, before, row = basket.cheapest[product], appeal.seen[product], product * len(appeal.saving)
        missing = int(now == NOT_SOLD) - int(before == NOT_SOLD)
        now, before = min(now, offers.dearest[product]), min(before, offers.dearest[product])
        for market in spread(len(appeal.saving)):
            price = offers.by_product[row + market]
            appeal.saving[market] += narrow(max(now, price) - max(before, price))
            appeal.covers[market] += missing if price < NOT_SOLD else 0
    sync()
    for product in spread(len(basket.cheapest)):
        appeal.seen[product] = basket.cheapest[product]
    sync()


def missing_products(basket: Basket) -> int:
    missing = 0
    for product in spread(len(basket.cheapest)):
        missing += int(basket.cheapest[product] == NOT_SOLD)
    return block_sum(missing)


def tally_losses(basket: Basket, losses: Vector) -> None:
    """Work out by how much the purchases would rise without each market: endlessly, if a product would be missing."""
    fill(losses, 0)
    sync()
    for product in spread(len(basket.cheapest)):
        second = basket.second[product]
        atomic_add(losses, basket.seller[product], second - basket.cheapest[product] if second < NOT_SOLD else 1 << 40)
    sync()
