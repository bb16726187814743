"""What `/healthz` says. A cause is tried again before it is named, so that the service recovers with it."""

import asyncio
from typing import Any

from agileopt.errors import BackendError, InputError
from agileopt.machine import diagnostics
from agileopt.service.store import Store


class Monitor:
    def __init__(self, store: Store, hardware: dict[str, Any]) -> None:
        self._store, self._hardware = store, hardware
        self._failed_on_gpu: str | None = None  # the problem
        self._probing = asyncio.Lock()

    def note_gpu_fault(self, problem: str) -> None:
        self._failed_on_gpu = problem

    async def causes(self) -> tuple[list[str], bool]:
        """Return what is wrong, and whether new requests fail for it."""
        writing, reading, gpu = await self._store.write_fault(), await self._store.read_fault(), await self._gpu_fault()
        is_failing = bool(writing or (gpu and self._hardware["backend"] != "auto"))
        return [cause for cause in (writing, reading, gpu) if cause], is_failing

    async def _gpu_fault(self) -> str | None:
        async with self._probing:
            if not (problem := self._failed_on_gpu):
                return None
            try:
                await asyncio.to_thread(diagnostics.probe_gpu, problem, self._hardware["device"])
            except (BackendError, InputError, MemoryError) as error:
                return f"the GPU does not work: {str(error) or 'it has no memory free'}"
            self._failed_on_gpu = None
            return None
