"""Proves that a saved agent loads: a new one, loaded from the checkpoint, must act as the trained one does.

Both are put in use (`training` is false), given the same random numbers, and led through the run's last episodes.
"""

import itertools
import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import ModuleType
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..agents.interface import Agent
from ..core.errors import BudgetExceeded
from ..core.seeding import borrowed_globals
from ..core.usercode import explain
from ..envs.dynamics.cursor import Cursor
from ..envs.dynamics.task import Situation, Task
from .loop import Step

KIND = "loading"  # of its caution
EPISODES, STEPS = 64, 128  # it keeps the last episodes, up to this many, and no more than give this many steps
LONGEST = 500  # steps that it keeps of one episode
MAX_NAMES, MAX_DEPTH = 8, 6  # of the attributes that are named
_MEMBERS = ("_parameters", "_buffers", "_modules")  # where a torch module keeps them


class LastEpisodes:
    def __init__(self) -> None:
        self.episodes: deque[list[Step]] = deque()
        self.length = 0

    def add(self, steps: list[Step]) -> None:
        self.episodes.append(steps[:LONGEST])
        self.length += len(self.episodes[-1])
        while self.length - len(self.episodes[0]) >= STEPS:
            self.length -= len(self.episodes.popleft())

    @property
    def steps(self) -> list[Step]:
        return [step for episode in self.episodes for step in episode]


class Behaviour(NamedTuple):
    actions: list[Any]
    outputs: dict[str, np.ndarray]  # of a learner's networks, by name


def fault_in_loading(trained: Agent, load: Callable[[], Agent], task: Task, steps: list[Step]) -> str | None:
    """What goes wrong, to follow the agent's name. None if nothing does."""
    with warnings.catch_warnings(action="ignore"):
        try:
            loaded = load()
        except Exception as error:
            return f"was saved, but cannot be loaded again: {_cause(error)}"
        try:
            expected = _behaviour(trained, task, steps)
        except Exception:  # as a planner may, which cannot act without a budget
            if _are_equal(trained.state_dict(), loaded.state_dict()):
                return None
            return f"does not load what it saved: its state_dict() then differs.{_advice(trained, loaded)}"
        try:
            found = _behaviour(loaded, task, steps)
        except Exception as error:
            return f"fails once it is saved and loaded: {_cause(error)}{_advice(trained, loaded)}"
    changed = sum(not _are_equal(one, other) for one, other in zip(expected.actions, found.actions))
    if changed:
        share = f"{changed} of {len(steps)} situations"
        return f"acts differently once it is saved and loaded, in {share}.{_advice(trained, loaded)}"
    if not _are_equal(expected.outputs, found.outputs):
        return f"has networks that give other outputs once it is saved and loaded.{_advice(trained, loaded)}"
    return None


class _SpentSimulator:
    """One with no budget, as under --n-exec 0."""

    executions_left = 0

    def __init__(self, task: Task) -> None:
        self._cursor = Cursor(task, seed=0, n_exec=0)

    def restart(self) -> NoReturn:
        raise BudgetExceeded("There are no executions left.")

    def step(self, action: Any) -> NoReturn:
        self.restart()


def _behaviour(agent: Agent, task: Task, steps: list[Step]) -> Behaviour:
    was_training, rng_state = agent.training, agent.rng.bit_generator.state
    agent.training, agent.rng.bit_generator.state = False, type(agent.rng.bit_generator)(0).state
    simulator, actions = _SpentSimulator(task), []
    try:
        with borrowed_globals(0):
            for step in steps:
                simulator._cursor.present.read(step.situation)
                agent.plan(step.situation, simulator)
                actions.append(np.array(agent.act(step.situation)))
                agent.observe(step.action, step.outcome)
            situations: list[Situation] = [step.situation for step in steps]
            return Behaviour(actions, agent._network_outputs(situations) if steps else {})
    finally:
        agent.training, agent.rng.bit_generator.state = was_training, rng_state


def _are_equal(one: Any, other: Any) -> bool:
    one, other = _as_array(one), _as_array(other)
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_are_equal(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple | deque) and isinstance(other, list | tuple | deque):
        return len(one) == len(other) and all(map(_are_equal, one, other))
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        if one.shape == other.shape and one.dtype.kind == other.dtype.kind == "f":  # a GPU's sums do not repeat
            size = np.abs(one[np.isfinite(one)]).max(initial=0)
            return np.allclose(one, other, rtol=1e-5, atol=1e-6 * size, equal_nan=True)
        return one.shape == other.shape and (one.tobytes() == other.tobytes() or np.array_equal(one, other))
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return False
    return bool(one == other)


def _as_array(value: Any) -> Any:
    torch = sys.modules.get("torch")
    if torch and isinstance(value, torch.Tensor):
        value = value.detach().cpu().to_dense()
        return (value.double() if value.is_floating_point() else value).numpy()
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    return np.asarray(value) if isinstance(value, float | np.generic) else value


def _differences(one: Any, other: Any, path: str = "", depth: int = 0) -> Iterator[str]:
    """The attributes, and theirs, in which two objects differ. It serves only to name a fault, so it may miss some."""
    theirs = _attributes(other)
    for name, value in _attributes(one).items():
        if name in ("task", "rng", "training", "figures"):
            continue
        if _attributes(value) and depth < MAX_DEPTH:
            yield from _differences(value, theirs.get(name), f"{path}{name}.", depth + 1)
            continue
        with suppress(Exception):  # a user's object may refuse to be compared
            if hasattr(value, "state_dict"):
                is_same = _are_equal(value.state_dict(), theirs[name].state_dict())
            else:
                is_same = callable(value) or _is_ours(type(value)) or _are_equal(value, theirs.get(name))
            if not is_same:
                yield f"{path}{name}"


def _attributes(thing: Any) -> dict[str, Any]:
    """A torch module's weights, buffers and parts count among them. Our own workings, and torch's, do not."""
    own = {} if isinstance(thing, type | ModuleType) else dict(getattr(thing, "__dict__", {}))
    members = {name: value for kind in _MEMBERS for name, value in own[kind].items()} if _is_module(thing) else {}
    if _is_ours(type(thing)) and not isinstance(thing, Agent):
        return members
    hides_workings = _is_module(thing) or any(_is_ours(base) for base in type(thing).__mro__ if base is not Agent)
    return members | {name: value for name, value in own.items() if not (hides_workings and name.startswith("_"))}


def _is_module(thing: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(thing, torch.nn.Module)


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("esrlab.")


def _cause(error: Exception) -> str:
    return explain(error).strip().splitlines()[-1].rstrip(".") + "."


def _advice(trained: Agent, loaded: Agent) -> str:
    differing = list(itertools.islice(_differences(trained, loaded), MAX_NAMES + 1))
    names = ", ".join(differing[:MAX_NAMES]) + (" and more" if len(differing) > MAX_NAMES else "")
    which = f" These differ after loading: {names}." if differing else ""
    return (
        f"{which} Its training episodes stand, but `evaluate`, `load_agent` and a resumed run will not have the "
        "trained agent. Keep all that it acts on in state_dict(), and restore it in load_state_dict()."
    )
