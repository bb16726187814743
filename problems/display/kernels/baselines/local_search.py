"""The repair and the first-improvement local search of Marmol et al. (section 4.2 and pseudocode 2), on one table.

Both try swaps of a random slot for a random free item. The lanes try a batch at once, and the first that succeeds is
made. The gains stay up to date, so a try takes constant time, and only a success costs passes over the catalogue.
"""

from agileopt.kernel import NO_MOVE, below, block_min, block_sum, fork, spread
from agileopt.problems.display.kernels.gains import LOWEST_GAIN, Scratch, contribution, swap_item
from agileopt.problems.display.kernels.shop import Shop, affinity
from agileopt.problems.display.kernels.table import Table, violation, violation_change

MOST_FAILURES = 1000  # swaps in a row that keep to the rules and gain nothing: the paper's it_max
MOST_DRAWS = 8 * MOST_FAILURES  # in a row, where few swaps keep to the rules
BATCH, BATCH_EFFORT = 32, 500  # swaps that are tried side by side, and the effort of that


def swap_at_random(shop: Shop, scratch: Scratch, table: Table, period: int, improving: bool, stream: int) -> int:
    """Make random swaps that reduce the violation or, when improving, that gain within the rules. Return the effort."""
    batches, failures, draws = 0, 0, 0
    # Ends: each turn draws a batch.
    while failures < MOST_FAILURES and draws < MOST_DRAWS and (improving or violation(shop, table, period) > 0):
        success, allowed = NO_MOVE, 0
        for attempt in spread(BATCH):
            slot, item = _drawn_swap(shop, stream, batches * BATCH + attempt)
            leaving = table.items[slot]
            if scratch.gain[item] >= LOWEST_GAIN:
                change = violation_change(shop, table, period, leaving, item)
                gains = improving and scratch.gain[item] - affinity(shop, leaving, item) > contribution(
                    scratch, leaving
                )
                allowed += int(improving and change == 0)
                success = min(success, attempt if change < 0 or (change == 0 and gains) else NO_MOVE)
        success = block_min(success)
        failures, draws = failures + block_sum(allowed), draws + BATCH
        if success != NO_MOVE:
            slot, item = _drawn_swap(shop, stream, batches * BATCH + success)
            swap_item(shop, scratch, table, slot, item)
            failures = draws = 0
        batches += 1
    return batches * BATCH_EFFORT


def _drawn_swap(shop: Shop, stream: int, attempt: int) -> tuple[int, int]:
    return below(fork(stream, 2 * attempt), shop.slots), below(fork(stream, 2 * attempt + 1), shop.item_count)
