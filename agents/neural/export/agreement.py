"""Whether a file takes the actions that its agent took."""

from typing import NamedTuple

import numpy as np
import torch

from .formats import Run, as_tensors
from .policy import ExportedPolicy
from .recording import Decision
from .signature import Arrays, split

ROUNDING = 1e-4  # of a network's float32 outputs, relative to the largest, or to 1
ROUNDINGS = 256  # random ones, that may explain a difference
CLOSE = 1e-4  # as a share of its range: a continuous action that is this near is the same
BATCH = 250


class Agreement(NamedTuple):
    situations: int
    same: int
    tied: int  # the actions differ, but rounding in the network could have given either

    @property
    def different(self) -> int:
        return self.situations - self.same - self.tied


def inputs_of(policy: ExportedPolicy, decisions: list[Decision]) -> Arrays:
    """One batch."""
    parts = split(np.array([decision.row for decision in decisions]), policy.row_ports)
    inputs = {port.name: part for port, part in zip(policy.row_ports, parts)}
    if any(port.name == "mask" for port in policy.inputs):
        inputs["mask"] = np.array([policy.head.mask_in(decision.situation) for decision in decisions])
    inputs["memory"] = np.zeros((len(decisions), policy.memory_size))
    for name in decisions[0].further_inputs:
        inputs[name] = np.array([decision.further_inputs[name] for decision in decisions])
    return {port.name: np.ascontiguousarray(inputs[port.name], port.dtype) for port in policy.inputs}


def agreement(policy: ExportedPolicy, run: Run, decisions: list[Decision]) -> Agreement:
    """The first situation is a batch of its own, as most callers will have one."""
    decisions = _with_memory(policy, run, decisions) if policy.memory_size else decisions
    batches = [decisions[:1], *(decisions[first : first + BATCH] for first in range(1, len(decisions), BATCH))]
    found = np.concatenate([_vectors(policy, run(inputs_of(policy, batch))) for batch in batches])
    is_same = _are_same(policy, found, np.array([decision.action for decision in decisions])).all(1)
    tied = sum(_is_tie(policy, decisions[row], found[row]) for row in np.flatnonzero(~is_same))
    return Agreement(len(decisions), int(is_same.sum()), tied)


def _with_memory(policy: ExportedPolicy, run: Run, decisions: list[Decision]) -> list[Decision]:
    """The file carries its own memory through each episode, as it will in use."""
    carried, memory = [], np.zeros(policy.memory_size)
    for decision in decisions:
        memory = memory if decision.situation.timestep else np.zeros_like(memory)
        carried.append(decision._replace(further_inputs=decision.further_inputs | {"memory": memory}))
        memory = run(inputs_of(policy, carried[-1:]))["next_memory"][0]
    return carried


def _vectors(policy: ExportedPolicy, outputs: Arrays) -> np.ndarray:
    parts = [outputs[port.name] for port in policy.own_actions.ports]
    return np.concatenate([part.reshape(len(part), -1) for part in parts], axis=1, dtype=np.float64)


def _are_same(policy: ExportedPolicy, vectors: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Axis by axis."""
    actions, is_real = policy.own_actions.actions, policy.own_actions.is_real
    last_digit = np.where(actions.whole, 0, 2e-7 * np.abs(others))  # of a float32
    return np.abs(vectors - others) <= last_digit + is_real * CLOSE * (actions.high - actions.low)


def _is_tie(policy: ExportedPolicy, decision: Decision, found: np.ndarray) -> bool:
    """Whether errors of the size of rounding, added to the scores, can lead to either value on each axis."""
    is_same = _are_same(policy, found, decision.action)
    if (policy.own_actions.is_real & ~is_same).any():
        return False
    one = as_tensors(inputs_of(policy, [decision]))
    given = {name: value.expand(ROUNDINGS, *value.shape[1:]) for name, value in one.items()}
    scores, _ = policy.scores(one)
    errors = torch.from_numpy(np.random.default_rng(0).uniform(-1, 1, (ROUNDINGS, *scores.shape[1:])))
    choices = policy.head.choose(scores + errors * ROUNDING * (1 + scores.abs().max()), given)
    possible = policy.own_actions.vectors(choices).numpy()
    return all(_are_same(policy, possible, action)[:, ~is_same].any(0).all() for action in (decision.action, found))
