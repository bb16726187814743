"""What the service allows."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

from agileopt.errors import InputError


def _limit(default: float, least: float, meaning: str) -> Any:
    return field(default=default, metadata={"least": least, "help": meaning})


@dataclass(frozen=True)
class Limits:
    max_body: int = _limit(32 << 20, 1, "bytes in a request")
    max_time: float = _limit(60.0, 0.001, "seconds for a solve")
    max_sessions: int = _limit(100, 0, "sessions at once")
    max_plans: int = _limit(1000, 0, "plans that are kept for the page")
    max_idle: float = _limit(3600.0, 0.001, "seconds after which an unused session is deleted")
    max_queue: int = _limit(64, 0, "requests that wait for a worker")
    workers: int = _limit(2, 1, "solves at once")

    def __post_init__(self) -> None:
        for limit in fields(self):
            if not limit.metadata["least"] <= getattr(self, limit.name) < math.inf:
                raise InputError(f"--{limit.name.replace('_', '-')} must be {limit.metadata['least']:g} or more")


class Refusal(Exception):
    """A request that gets an error's status, and the cause."""

    def __init__(self, status: int, cause: str) -> None:
        super().__init__(cause)
        self.status = status
