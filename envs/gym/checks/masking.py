"""Finds a mask that the wrappers hide or outdate, by watching what each layer beneath them is asked to do."""

from contextlib import closing, suppress
from typing import Any

from ....core.errors import InputError
from ....core.waiting import Effort
from ...dynamics.joint_masks import allows
from ...dynamics.world import Cautions
from ..copies.twin import Env, layers
from ..masks import KIND, Masks
from ..time_limits import passes_steps_on
from .trials import Opener, walk


def inner_masks_are_obeyed(open_world: Opener, effort: Effort) -> Cautions:
    """The world must be a new one, as its layers are changed."""
    with closing(open_world(0)) as world:
        watchers = []
        for layer in layers(world.env)[1:]:
            with suppress(InputError):  # a wrapper may be there to make sense of its actions
                watchers.append(_Watcher(layer))
        for _ in walk(world, effort):
            for watcher in watchers:
                if watcher.offence:
                    return {
                        KIND: f"Illegal actions may be played: {watcher.offence}, as a wrapper hides that mask or "
                        "changes the actions. Give the outermost wrapper an action_masks() method."
                    }
    return {}


def may_hide_masks(env: Env) -> bool:
    """Whether a wrapper may change the observation, the info or the actions."""
    return any(
        not passes_steps_on(wrapper) or hasattr(type(wrapper), "action") or hasattr(type(wrapper), "observation")
        for wrapper in layers(env)[:-1]
    )


class _Watcher:
    def __init__(self, layer: Env) -> None:
        self.layer, self.masks, self.offence = layer, Masks(layer), ""
        self.shown: tuple[Any, Any] | None = None  # the last observation and info
        self._step, self._reset = layer.step, layer.reset
        # Plain functions, as the search for an environment's generators would follow a method into this object.
        vars(layer)["step"] = lambda action: self.step(action)
        vars(layer)["reset"] = lambda *given, **keywords: self._seen(self._reset(*given, **keywords))

    def step(self, action: Any) -> Any:
        # A layer that only its wrapper understands may give or take anything.
        with suppress(InputError, TypeError, ValueError, LookupError):
            if self.shown and not self._is_legal(action, *self.shown):
                self.offence = f"{type(self.layer).__name__} was given the action {action!r}, which its mask forbids"
        return self._seen(self._step(action))

    def _seen(self, result: Any) -> Any:
        self.shown = result[0], result[-1]
        return result

    def _is_legal(self, action: Any, observation: Any, info: Any) -> bool:
        actions, shown = self.masks.actions, (layers(self.layer), observation, info)
        if not self.masks.found(*shown):
            return True
        if actions.count:
            return actions.number_of(action) in self.masks.legal(*shown)
        return allows(self.masks.legal_values(*shown), actions.vector_of(action) - actions.low)
