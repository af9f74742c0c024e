"""How a run's seed becomes its separate streams, and the global generators that users' code may draw from."""

import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

import numpy as np


class Purpose(IntEnum):
    REAL = 0
    SIMULATOR = 1
    AGENT = 2
    GLOBALS = 3


def stream_key(seed: int, purpose: Purpose) -> int:
    return int(np.random.SeedSequence(seed, spawn_key=(purpose,)).generate_state(1, np.uint64)[0] >> 1)


def seed_globals(key: int) -> None:
    random.seed(key)
    np.random.seed(key % 2**32)
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(key % 2**63)


def global_states() -> dict[str, Any]:
    states: dict[str, Any] = {"random": random.getstate(), "numpy": np.random.get_state()}
    if torch := sys.modules.get("torch"):
        states["torch"] = torch.get_rng_state().numpy()
    return states


def set_global_states(states: dict[str, Any]) -> None:
    random.setstate(states["random"])
    np.random.set_state(states["numpy"])
    if "torch" in states and (torch := sys.modules.get("torch")):
        torch.set_rng_state(torch.from_numpy(states["torch"]))


@contextmanager
def borrowed_globals(key: int) -> Iterator[None]:
    """Seed the global generators, and give the caller's states back afterwards."""
    states = global_states()
    seed_globals(key)
    try:
        yield
    finally:
        set_global_states(states)
