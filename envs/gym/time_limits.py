"""How an environment's time limits bound the horizon.

The horizon counts the agent's steps. A `TimeLimit` counts those of the layer that it wraps, and these differ if a
wrapper outside it repeats actions, or builds one action over several steps.
"""

import time
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import gymnasium
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker, TimeLimit

from .copies.twin import Env, layers
from .factory import Factory
from .probes import has_ended, random_play

STEPS, SECONDS = 200, 1.0  # of the play that times a limit
_ONE_FOR_ONE = (
    *(gymnasium.Wrapper, gymnasium.ObservationWrapper, gymnasium.RewardWrapper, gymnasium.ActionWrapper),
    *(TimeLimit, OrderEnforcing, PassiveEnvChecker),
)


@dataclass(frozen=True)
class Limit:
    steps: int  # as it counts them
    is_registered: bool
    keeps_time: bool = True  # it counts the agent's steps, and ends the agent's episode
    slowness: int = 1  # the most steps of the agent's that one of its own was seen to take
    ends_episode: bool = True

    @property
    def horizon(self) -> int:
        return self.steps * self.slowness


class TimeLimits:
    def __init__(self, env: Env, factory: Factory) -> None:
        self.limits: list[Limit] = []
        registered = factory.time_limit
        if registered and not factory.keeps_time_limit:
            self.limits, registered = [Limit(registered, is_registered=True)], None
        for depth, layer in enumerate(layers(env)):
            if isinstance(layer, TimeLimit):
                is_registered = layer._max_episode_steps == registered
                registered = None if is_registered else registered
                if all(map(passes_steps_on, layers(env)[:depth])):
                    self.limits.append(Limit(layer._max_episode_steps, is_registered))
                else:
                    self.limits.append(_timed(env, layer, is_registered))
        declared = getattr(env.unwrapped, "horizon", None)
        self.declared = int(declared) if isinstance(declared, Integral) and int(declared) > 0 else None

    @property
    def horizon(self) -> int | None:
        """The default."""
        binding = [limit for limit in self.limits if limit.ends_episode] or self.limits
        return min((limit.horizon for limit in binding), default=self.declared)

    @property
    def longest(self) -> int | None:
        """What no horizon can exceed."""
        fixed = [each for each in self.limits if not each.is_registered and each.ends_episode and each.slowness == 1]
        return min((limit.steps for limit in fixed), default=None)

    @property
    def apart(self) -> list[Limit]:
        """Those that count other steps than the agent's. They stay, whatever the horizon."""
        return [limit for limit in self.limits if not limit.keeps_time]

    def replacement(self, horizon: int) -> int | None:
        """The `max_episode_steps` that this horizon stands for, if it replaces the registered one."""
        is_replaced = any(limit.is_registered and limit.keeps_time for limit in self.limits)
        return horizon if is_replaced and horizon != self.horizon else None

    def notes(self) -> list[str]:
        return [
            f"The time limit of {limit.steps:,} steps lies inside a wrapper that takes steps of its own, and it stays "
            "there, as in Gymnasium. The horizon counts the agent's steps."
            + " To change the limit, give the option max_episode_steps."
            * limit.is_registered
            for limit in self.apart
        ]


def passes_steps_on(wrapper: Env) -> bool:
    """Whether it is known to take one step for each of its own, and to leave endings alone."""
    kind = type(wrapper)
    return not vars(wrapper).keys() & {"step", "reset"} and any(
        kind.step is known.step and kind.reset is known.reset for known in _ONE_FOR_ONE
    )


def _timed(env: Env, layer: Any, is_registered: bool) -> Limit:
    """Watches the limit's count during random play."""
    keeps_time, slowness, steps, deadline = True, 1, 0, time.monotonic() + SECONDS
    while steps < STEPS and (not steps or time.monotonic() < deadline):
        last_count, waited = 0, 0
        for timestep, _ in enumerate(random_play(env, steps, min(STEPS, layer._max_episode_steps), SECONDS)):
            keeps_time &= layer._elapsed_steps == timestep
            waited = waited + 1 if timestep and layer._elapsed_steps == last_count else 0
            last_count, slowness, steps = layer._elapsed_steps or 0, max(slowness, waited + 1), steps + 1
    play = random_play(env, 0, slowness)
    next(play)
    layer._elapsed_steps = layer._max_episode_steps - 1
    ends_episode = any(map(has_ended, play))
    return Limit(layer._max_episode_steps, is_registered, keeps_time and ends_episode, slowness, ends_episode)
