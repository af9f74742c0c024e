"""Lends the trials before a study the same few instances again and again, where making one is slow."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .copies.twin import Env
from .factory import Factory

SLOW = 0.15  # seconds


class Spares:
    def __init__(self, factory: Factory) -> None:
        self.factory, self.quickest = factory, float("inf")
        self.idle: list[Env] = []
        self.allowed = True

    def take(self) -> Env:
        if self.idle:
            return self.idle.pop()
        started = time.perf_counter()
        env = self.factory()
        self.quickest = min(self.quickest, time.perf_counter() - started)
        return env

    def give_back(self, env: Env) -> None:
        if self.allowed and self.quickest > SLOW and len(self.idle) < 2:
            self.idle.append(env)
        else:
            env.close()

    def stop(self) -> bool:
        """From now on all are new. Says whether any was kept."""
        kept, self.idle, self.allowed = self.idle, [], False
        for env in kept:
            env.close()
        return bool(kept)

    @contextmanager
    def borrowed(self) -> Iterator[Env]:
        env = self.take()
        try:
            yield env
        finally:
            self.give_back(env)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"idle": [], "allowed": False}
