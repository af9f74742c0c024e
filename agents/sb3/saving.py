"""A model of Stable-Baselines3 as arrays and numbers. Its own `save` would pickle, and leave the replay buffer out."""

import copy
from typing import Any

import numpy as np
import torch
from sb3_contrib.common.recurrent.type_aliases import RNNStates

from ...core.errors import InputError
from .scaling import Standardised

# Whatever changes these replaces them, so they need no copying. Each algorithm has some.
_ATTRIBUTES = {
    "model": (
        *("num_timesteps", "_total_timesteps", "_episode_num", "_n_updates", "_n_calls", "_current_progress_remaining"),
        *("exploration_rate", "_last_obs", "_last_original_obs", "_last_episode_starts", "_last_lstm_states"),
        "weights",
    ),
    "bridge": ("observation", "mask"),
    "replay": ("pos", "full"),
    "noise": ("noise_prev",),
    "returns": ("mean", "var", "count"),
}
_REPLAYED = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def _attributes(model: Any) -> dict[str, dict[str, Any]]:
    replay, returns = getattr(model, "replay_buffer", None), getattr(model._vec_normalize_env, "ret_rms", None)
    owners = model, model.env.unwrapped, replay, model.action_noise, returns
    return {name: vars(owner) for name, owner in zip(_ATTRIBUTES, owners) if owner is not None}


def position(model: Any) -> dict[str, Any]:
    """What changes from step to step: counters, the last observation and running statistics. It is cheap to take."""
    found: dict[str, Any] = {"action_space": model.action_space.np_random.bit_generator.state}
    for name, held in _attributes(model).items():
        found[name] = {key: held[key] for key in _ATTRIBUTES[name] if key in held}
    if isinstance(model.env, Standardised):
        found |= {"moments": model.env.moments.table.copy(), "discounted": model.env.returns.copy()}
    return found


def set_position(model: Any, saved: dict[str, Any]) -> None:
    for name, held in _attributes(model).items():
        held.update(saved[name])
    model.action_space.np_random.bit_generator.state = saved["action_space"]
    if isinstance(model.env, Standardised):
        if np.shape(saved.get("moments", ())) != model.env.moments.table.shape:
            raise InputError("This state is of another task, or of other options: its inputs are scaled differently.")
        model.env.moments.table, model.env.returns = saved["moments"].copy(), saved["discounted"].copy()
    if states := saved["model"].get("_last_lstm_states"):
        model._last_lstm_states = RNNStates(*(tuple(each.to(model.device) for each in pair) for pair in states))
    if "weights" in saved["model"]:
        model.weights = model.weights.to(model.device)


def learnt(model: Any) -> dict[str, Any]:
    """Networks, optimisers, and the filled part of the replay buffer. Nothing is copied."""
    variables = {name: getattr(model, name) for name in model._get_torch_save_params()[1]}
    filled = model.replay_buffer.size() + 1 if hasattr(model, "replay_buffer") else 0  # a next observation may follow
    replay = {name: array[:filled] for name, array in _replay_arrays(model).items()}
    return {"parameters": model.get_parameters(), "variables": variables, "replay": replay}


def set_learnt(model: Any, saved: dict[str, Any]) -> None:
    try:
        parameters = saved["parameters"].items()  # an optimiser would share the tensors that it is given
        model.set_parameters({name: state if name == "policy" else copy.deepcopy(state) for name, state in parameters})
        with torch.no_grad():
            for name, tensor in saved["variables"].items():
                getattr(model, name).copy_(tensor)
        for name, array in _replay_arrays(model).items():
            array[: len(saved["replay"][name])] = saved["replay"][name]
    except (RuntimeError, ValueError, KeyError, AttributeError) as error:
        raise InputError(f"This state is of another task, or of other options. {error}") from None


def _replay_arrays(model: Any) -> dict[str, np.ndarray]:
    arrays: dict[str, np.ndarray] = {}
    for name in _REPLAYED:
        held = getattr(getattr(model, "replay_buffer", None), name, None)
        if isinstance(held, dict):
            arrays |= {f"{name}/{key}": array for key, array in held.items()}
        elif held is not None:
            arrays[name] = held
    return arrays


def stacked(rows: list[Any]) -> dict[str, Any]:
    """Arrays of one shape, dicts of those, or None, as a few large arrays: a checkpoint has a file for each."""
    present = [row for row in rows if row is not None]
    is_present = np.array([row is not None for row in rows], bool)
    if present and isinstance(present[0], dict):
        return {"present": is_present, "rows": {key: np.array([row[key] for row in present]) for key in present[0]}}
    return {"present": is_present, "rows": np.array(present)}


def unstacked(saved: dict[str, Any]) -> list[Any]:
    held = saved["rows"]
    rows = (dict(zip(held, parts)) for parts in zip(*held.values())) if isinstance(held, dict) else iter(held)
    return [next(rows) if is_present else None for is_present in saved["present"]]
