"""How a run's seed becomes its separate streams, and the global generators that users' code may draw from."""

import functools
import random
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from .late_torch import TorchSetting


class Purpose(IntEnum):
    REAL = 0
    SIMULATOR = 1
    AGENT = 2
    GLOBALS = 3


def stream_key(seed: int, purpose: Purpose) -> int:
    return int(np.random.SeedSequence(seed, spawn_key=(purpose,)).generate_state(1, np.uint64)[0] >> 1)


def _set_torch_state(torch: Any, state: int | np.ndarray) -> None:
    if isinstance(state, int):
        torch.default_generator.manual_seed(state)
    else:
        torch.set_rng_state(torch.from_numpy(state))


_TORCH_STATE = TorchSetting(lambda torch: torch.get_rng_state().numpy(), _set_torch_state)  # or a seed, until it loads
_TORCH_THREADS = TorchSetting(lambda torch: torch.get_num_threads(), lambda torch, count: torch.set_num_threads(count))


def seed_globals(key: int) -> None:
    random.seed(key)
    np.random.seed(key % 2**32)
    _TORCH_STATE.set(key % 2**63)


def global_states() -> dict[str, Any]:
    return {"random": random.getstate(), "numpy": np.random.get_state(), "torch": _TORCH_STATE.get()}


def global_marks() -> tuple[Any, ...]:
    """Their states, in a form that can be compared."""
    states = global_states()
    torch = states["torch"].tobytes() if isinstance(states["torch"], np.ndarray) else states["torch"]
    return states["random"], states["numpy"][1].tobytes(), states["numpy"][2:], torch


def set_global_states(states: dict[str, Any]) -> None:
    random.setstate(states["random"])
    np.random.set_state(states["numpy"])
    if "torch" in states:
        _TORCH_STATE.set(states["torch"])


@contextmanager
def borrowed_globals(key: int) -> Iterator[None]:
    """Seed the global generators, and give the caller's states back afterwards."""
    states = global_states()
    seed_globals(key)
    try:
        yield
    finally:
        set_global_states(states)


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Results depend on the number of threads, torch's and BLAS's."""
    threads = _TORCH_THREADS.get()
    _TORCH_THREADS.set(1)
    try:
        with _thread_pools().limit(limits=1, user_api="blas"):
            yield
    finally:
        _TORCH_THREADS.set(threads)
