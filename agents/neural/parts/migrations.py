"""Turns the built-in learners' states of formats 1 and 2 into today's. Each is known by its keys."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ....core.errors import InputError
from ....core.native.containers import NONE
from .compiled.storage import COLUMNS
from .experience import Replay
from .factored import Factored
from .modules import LOOSE
from .network import Network
from .perceptron import Perceptron
from .saving import PART

State = dict[str, Any]
# Inner methods that the loop no longer calls, and where their work is now done.
_WITHDRAWN = {
    "EsrPpo": {"choose": "act", "finish": "update"},
    "Eupg": {"losses": "learn", "remember": "__init__", "optimise": "__init__", "logits": "learn"},
    "Mocac": {"losses": "learn", "remember": "__init__", "optimise": "__init__", "logits": "learn"},
    "C51": {"losses": "learn", "remember": "new_replay", "objective": "new_replay", "optimise": "__init__"},
}


def refuse_withdrawn_methods(cls: type) -> None:
    """A subclass that replaces one would otherwise run as its parent does, and nobody would know."""
    for parent in cls.__mro__:
        if parent.__module__.startswith("esrlab."):
            for old, new in _WITHDRAWN.get(parent.__name__, {}).items():
                if hasattr(cls, old):
                    raise InputError(
                        f"{cls.__name__} defines {old}(), an inner method that {parent.__name__} no longer calls. "
                        f"Move its work to {new}(), or if it is your own give it another name."
                    )


def attributes_in(state: State, agent: Any) -> State:
    """What `Learner.state_dict` would hold under "attributes". `agent` is a new one, and gives the shapes."""
    if "attributes" in state:
        return state["attributes"]
    parts, numbers = _of_ppo(state, agent) if "networks" in state else _of_compiled_learner(state, agent)
    return {name: {PART: part} for name, part in parts.items()} | numbers


def _of_compiled_learner(state: State, agent: Any) -> tuple[State, State]:
    """EUPG, MOCAC and the two C51s kept one list: the trained networks' tensors, Adam's, then the target network's."""
    memory, policy, tensors = state["memory"], state["policy"], list(state["tensors"])
    parts: State = {"features": memory["encoder"]}
    for name, network in vars(agent).items():
        if isinstance(network, Network) and network in agent.optimiser.networks:
            parts[name] = _network_from(tensors, network)
    parts["optimiser"] = {"tensors": [tensors.pop(0) for _ in agent.optimiser.tensors()]}

    returns = {"count": memory["steps"]} | {name: memory[name] for name in ("lowest", "highest", "mean", "squares")}
    storage = _storage(_rows_of_memory(memory["experience"], agent), returns)
    if not isinstance(agent.experience, Replay):
        grid = {"grid": state["grid"]} if "grid" in state else {}
        return parts | grid | {"policy": policy, "experience": storage}, {}

    parts["target"] = _network_from(tensors, agent.target)
    parts["policy"] = {"rng": policy["rng"], "is_warming_up": policy["updates"] == 0}
    parts["experience"] = agent.experience.state_dict() | {"storage": storage | {"steps": memory["steps"]}}
    numbers = {"support": (policy["v_min"], policy["v_max"]), "gradient_steps": policy["updates"]}
    return parts, numbers | {"sampled": policy["sampled"], "clipped": policy["clipped"]}


def _network_from(tensors: list[Tensor], network: Network) -> State:
    """It takes its own off the front of the list."""
    own = [tensors.pop(0) for _ in network.tensors()]
    if isinstance(network, Perceptron):
        own = [torch.from_numpy(part) for block in network.split(own[0].numpy()) for part in (block[:-1], block[-1])]
    fresh = network.state_dict()
    names = [name for name, value in fresh.items() if isinstance(value, Tensor) and LOOSE not in name]
    return fresh | dict(zip(names, own, strict=True))


def _rows_of_memory(old: State, agent: Any) -> State:
    size, ends = len(old["action"]), np.flatnonzero(old["action"] == NONE)
    rows = _blank_rows(size, agent) | {"written": old["written"], "raw": old["raw"], "action": old["action"]}
    rows |= {"reward_vector": old["reward"], "reward": old["gain"], "returns": old["to_go"]}
    rows["legal"] = old["legal"] | (old["action"] == NONE)[:, None]
    if size:
        utilities = agent.task.utility.of_each(old["raw"][ends, -len(agent.task.objectives) :], forgive=True)
        rows["utility"] = utilities[np.searchsorted(ends, np.arange(size)) % len(ends)]
    return rows


def _of_ppo(state: State, agent: Any) -> tuple[State, State]:
    """Its networks were one list of modules, whose linear layers held weights as [outputs, inputs]."""
    if isinstance(agent.policy, Factored) and agent.policy.choices.sizes:
        raise InputError(
            f"This state is of an earlier release, which had one head for the whole action. {type(agent).__name__} "
            "must be made with factored=False to load it, and its __init__ does not take that option."
        )
    is_perceptron, old = isinstance(agent.actor, Perceptron), state["networks"]
    parts: State = {"features": state["features"]}
    for number, name in enumerate(("actor", "critic")):
        own = {key.partition(".")[2]: value for key, value in old.items() if key.startswith(f"{number}.")}
        if is_perceptron:
            parts[name] = {f"weights.{i}": value.t() for i, value in enumerate(own.values())}
        else:
            parts[name] = {f"module.{key}": value for key, value in own.items()}

    moments = {number: dict(own) for number, own in state["optimiser"]["state"].items()}
    for own in moments.values() if is_perceptron else ():
        own |= {name: own[name].t().contiguous() for name in ("exp_avg", "exp_avg_sq")}
    if "2.narrowing" in old:  # the last parameter, which had the other sign
        parts["policy"] = {"unscaled_log_std": -old["2.narrowing"]}
        if last := moments.get(state["optimiser"]["param_groups"][0]["params"][-1]):
            last["exp_avg"] = -last["exp_avg"]
    parts["optimiser"] = state["optimiser"] | {"state": moments}

    numbers = dict(state["numbers"])
    del numbers["finished"]
    parts["experience"] = _storage(_rows_of_steps(state["steps"], agent), {})
    parts["experience"]["enough_trajectories"] = agent.trajectories * numbers["patience"]
    names = {"mean": "return_mean", "spread": "return_std", "unit": "advantage_std", "seen": "utility_range"}
    return parts, {(names | {"patience": "batch_growth"})[name]: value for name, value in numbers.items()}


def _rows_of_steps(steps: State, agent: Any) -> State:
    """Steps awaiting an update. They had no row for where a trajectory ended, and PPO never reads that one."""
    if not steps:
        return _blank_rows(0, agent)
    ends = steps["last"]
    trajectory = np.cumsum(ends) - ends
    rows, at = _blank_rows(len(ends) + ends.sum(), agent), np.arange(len(ends)) + trajectory
    rows["action"][:] = NONE
    if agent.task.n_actions:
        rows["action"][at], rows["legal"][at] = steps["action"], steps["legal"]
    else:
        rows["action"][at], rows["point"][at] = 0, steps["action"]
    rows["raw"][at], rows["log_prob"][at], rows["reward"][at] = steps["row"], steps["log_chance"], steps["reward"]
    paid = agent.task.utility.of_each(steps["accrued"][ends], forgive=True)
    utilities = np.where(np.isfinite(paid), paid, 0) + steps["reward"][ends]
    rows["utility"][at] = utilities[trajectory]
    return rows


def _blank_rows(size: int, agent: Any) -> State:
    columns = {name: getattr(agent.experience.storage.rows, name) for name in COLUMNS}
    blank = {name: np.zeros((size, *column.shape[1:]), column.dtype) for name, column in columns.items()}
    return blank | {"written": int(size)}


def _storage(rows: State, returns: State) -> State:
    trajectories = int((rows["action"] == NONE).sum())
    return {"rows": rows, "returns": returns, "steps": len(rows["action"]) - trajectories, "trajectories": trajectories}
