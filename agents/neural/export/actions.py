"""What `Task.env_action` does, in PyTorch: from a head's choice to the environment's own action."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor, nn

from ....envs.dynamics.actions import Actions
from ....envs.dynamics.task import Task
from .encoding import constant
from .signature import Keys, ports_of_parts


class OwnActions(nn.Module):
    """It gives a tensor for each part of the action space, in that part's shape and type."""

    def __init__(self, task: Task) -> None:
        super().__init__()
        self.actions = actions = task.actions or Actions(task.action_space)
        self.ports = ports_of_parts("action", list(_parts(actions.space)))
        if task.action_names:
            self.ports = [port._replace(meaning="The action's position in action_names.") for port in self.ports]
        self.is_numbered = bool(task.n_actions)
        self.is_real = ~actions.whole & (not self.is_numbered)  # for each axis: whether it takes any number
        if self.is_numbered:
            self.table = constant(np.stack(np.meshgrid(*actions.values, indexing="ij"), -1).reshape(actions.count, -1))
        else:
            self.low, self.high = constant(actions.low), constant(actions.high)
            self.whole = constant(actions.whole, torch.bool)

    def vectors(self, choice: Tensor) -> Tensor:
        """[batch, axes]"""
        if self.is_numbered:
            return self.table.index_select(0, choice)
        return torch.where(self.whole, choice.round(), choice).maximum(self.low).minimum(self.high)

    def forward(self, choice: Tensor) -> dict[str, Tensor]:
        vectors, parts, first = self.vectors(choice), {}, 0
        for port in self.ports:
            end = first + math.prod(port.shape)
            parts[port.name] = vectors[:, first:end].reshape(-1, *port.shape).to(getattr(torch, port.dtype))
            first = end
        return parts


def _parts(space: Any, keys: Keys = ()) -> Iterator[tuple[Keys, Any]]:
    if isinstance(space, spaces.Dict | spaces.Tuple):
        for key, inner in space.items() if isinstance(space, spaces.Dict) else enumerate(space):
            yield from _parts(inner, (*keys, key))
    else:
        yield keys, space
