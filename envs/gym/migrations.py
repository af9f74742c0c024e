"""How release 0.2 read an environment. Its studies hold fingerprints of that play, and may need a caution.

It left a registered time limit off even where wrappers lay outside it, took any `TimeLimit` for the horizon, and read
fewer masks.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...core.errors import InputError
from ..dynamics.actions import Actions
from ..dynamics.mask_forms import AxisMasks
from .copies.twin import Env, layers
from .masks import Masks, NoneLegal, ask
from .time_limits import TimeLimits


class EarlierMasks(Masks):
    def __init__(self, env: Env, actions: Actions | None = None) -> None:
        super().__init__(env, actions)
        space: Any = env.observation_space
        shallow = [path for path in self.paths if len(path) == 1]
        self.paths = [path for path in shallow if self._flags(np.zeros(space[path[0]].shape or ())) is not None]
        self.depths = [depth for depth in self.depths if self._flags(ask(layers(env)[depth])) is not None]

    def _flags(self, mask: Any) -> np.ndarray | None:
        if not self.actions.count or mask is None or isinstance(mask, Mapping):
            return None
        if isinstance(mask, tuple):
            mask = np.concatenate(list(map(np.ravel, mask)))
        return self.actions.allowed(mask) if np.asarray(mask).dtype != object else None

    def legal(self, own_layers: Sequence[Env], observation: Any, info: Mapping[str, Any]) -> tuple[int, ...]:
        legal = np.ones(self.actions.count, bool)
        for place, mask in self.found(
            own_layers, observation, {key: info[key] for key in info.keys() & {"action_mask"}}
        ):
            if (flags := self._flags(mask)) is None:
                raise InputError(f"{place} could not be read.")
            legal &= flags != 0
        if not legal.any():
            raise NoneLegal("No action is legal.")
        return tuple(np.flatnonzero(legal).tolist())

    def legal_values(self, own_layers: Sequence[Env], observation: Any, info: Mapping[str, Any]) -> AxisMasks:
        return [None] * len(self.actions.low)


def earlier_horizon(limits: TimeLimits) -> int | None:
    own = [limit.steps for limit in limits.limits if not limit.is_registered]
    return min(own or [limit.steps for limit in limits.limits], default=limits.declared)
