"""The keys of an update."""

from typing import Any

import msgspec

from agileopt.files.sources.documents import Amount, Strict
from agileopt.model.changes import Reference
from agileopt.problems.ocvrp.formats.document import Customer, Goods
from agileopt.problems.routing.matrices import Legs
from agileopt.problems.vrp.live.forms import ClockChange


class NewOrder(Customer, kw_only=True):
    durations: Legs | None = None


# The keys of a new order, each of which may be left as it is; a store's `demand`; and `failed`, to try again.
StopChange: Any = msgspec.defstruct(
    "OrderOrStoreChange",
    [
        *((field.name, field.type | msgspec.UnsetType, msgspec.UNSET) for field in msgspec.structs.fields(NewOrder)),
        ("demand", Amount | msgspec.UnsetType, msgspec.UNSET),
        ("failed", bool, False),
    ],
    bases=(Strict,),
    kw_only=True,
)


class Change(ClockChange, kw_only=True):
    stock: dict[Reference, Goods] | None = None  # by store; products that are not named stay as they are
    picked_up: dict[Reference, Goods] | None = None  # by store: all that the van took there
    add_orders: tuple[NewOrder, ...] = ()
    change_stops: dict[Reference, StopChange] | None = None
    cancel_orders: tuple[Reference, ...] = ()
