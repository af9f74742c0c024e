"""Runs a model's own `learn` in a greenlet, which advances one step whenever our loop has an outcome for it.

A paused call cannot be saved. But the policy does not change during a rollout, so it is enough to keep where the
rollout began and its outcomes since: a new call of `learn` that is given them again arrives at the same point.
"""

import copy
import functools
from typing import Any

import numpy as np
import torch
from greenlet import GreenletExit, getcurrent, greenlet
from numpy.random.mtrand import get_bit_generator, set_bit_generator
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.type_aliases import TrainFrequencyUnit

from . import saving
from .bridge import Bridge, Outcome


@functools.cache
def announcing(algorithm: type[BaseAlgorithm]) -> type[BaseAlgorithm]:
    """The algorithm, which tells its environment before each rollout. Callbacks come after the first random draws."""
    name = "collect_rollouts" if hasattr(algorithm, "collect_rollouts") else "_do_one_update"  # ARS's

    def rollout(self: Any, *args: Any, **keywords: Any) -> Any:
        self.env.unwrapped.before_rollout()
        return getattr(algorithm, name)(self, *args, **keywords)

    return type(algorithm.__name__, (algorithm,), {name: rollout})


class _Learning:
    """The greenlet's side. It must not refer to the greenlet, which then ends as soon as its `Trainee` is dropped."""

    def __init__(self, model: Any, total: int) -> None:
        self.model, self.total = model, total
        self.start: dict[str, Any] | None = None  # of the rollout under way
        self.is_repeating = self.must_stop = False

    def end(self) -> int:
        """Of the present call of `learn`. Past the total, short calls keep the schedules at their end."""
        steps, stride = self.model.num_timesteps, max(self.total // 100, 1)
        return self.total if steps < self.total else (steps // stride + 1) * stride

    def run(self) -> None:
        bridge = self.model.env.unwrapped
        bridge.before_rollout = self.before_rollout
        while not self.must_stop:
            self.model.learn(self.end() - self.model.num_timesteps, reset_num_timesteps=False)

    def before_rollout(self) -> None:
        if self.must_stop:
            raise GreenletExit
        if self.is_repeating and self.start:
            saving.set_position(self.model, self.start["position"])
            _set_global_states(self.start["generators"])
        self.is_repeating = False
        self.start = {"position": saving.position(self.model), "generators": _global_states()}
        self.model.env.unwrapped.outcomes = []


def _global_states() -> dict[str, Any]:
    return {"numpy": get_bit_generator().state, "torch": torch.get_rng_state()}


def _set_global_states(states: dict[str, Any]) -> None:
    get_bit_generator().state = states["numpy"]
    torch.set_rng_state(states["torch"])


class Trainee:
    """Call `choose`, then `tell` it the outcome. Make it just after the model, while the global generators are its."""

    def __init__(self, model: Any, total: int) -> None:
        self.model = model
        self._bridge: Bridge = model.env.unwrapped
        self._learning = _Learning(model, total)
        self._greenlet: greenlet | None = None
        self._waiting: Outcome | None = None  # SB3 takes an episode's end together with the next one's start
        self._numpy, self._torch = copy.deepcopy(get_bit_generator()), torch.get_rng_state()
        self._has_gradients = True

    def choose(self, observation: Any, mask: np.ndarray | None) -> np.ndarray:
        """The first action of an episode. One that is under way is cut short."""
        if self._waiting is None:
            self._forget_rollout()
            self._bridge.observation, self._bridge.mask = observation, mask
            return self._begin()
        self._waiting = self._waiting._replace(truncated=not self._waiting.terminated, next_start=observation)
        return self.choose_next(mask)

    def choose_next(self, mask: np.ndarray | None) -> np.ndarray:
        """The action that follows the last outcome."""
        assert self._waiting is not None
        if not self._greenlet:
            self._repeat_rollout()
        outcome, self._waiting = self._waiting, None
        return self._switch(outcome if mask is None else outcome._replace(mask=mask))

    def tell(self, outcome: Outcome) -> None:
        self._waiting = outcome

    def finish(self) -> None:
        """After the budget's last step. If that completes a rollout, it is learnt from now, as no step may follow."""
        if self._waiting and len(self._bridge.outcomes) + 1 == self._rollout_length():
            self._learning.must_stop = True
            self.choose(self._waiting.observation, self._bridge.mask)
            self._learning.must_stop = False
            self._forget_rollout()

    def _rollout_length(self) -> int | None:
        if frequency := getattr(self.model, "train_freq", None):
            return frequency.frequency if frequency.unit is TrainFrequencyUnit.STEP else None
        return getattr(self.model, "n_steps", None)

    def _forget_rollout(self) -> None:
        self._greenlet = self._learning.start = self.model._last_obs = None
        self._bridge.outcomes = []

    def _begin(self) -> np.ndarray:
        self._greenlet, self._has_gradients = greenlet(self._learning.run), True
        return self._switch()

    def _repeat_rollout(self) -> None:
        assert self._learning.start is not None
        outcomes, weights = self._bridge.outcomes, copy.deepcopy(self.model.policy.state_dict())
        saving.set_position(self.model, self._learning.start["position"])
        self._learning.is_repeating, end = True, self._learning.end()
        self._begin()
        for outcome in outcomes:
            self._switch(outcome)
        self.model.policy.load_state_dict(weights)  # a target network may have been moved twice
        self.model._total_timesteps = end  # the budget may have grown

    def _switch(self, *outcome: Outcome) -> np.ndarray:
        """SB3 draws from the global generators. While it runs they are its own, so nothing else shifts its draws."""
        assert self._greenlet is not None
        generator = torch.default_generator
        numpy, others, has_gradients = get_bit_generator(), generator.get_state(), torch.is_grad_enabled()
        set_bit_generator(self._numpy)
        generator.set_state(self._torch)
        if self._has_gradients != has_gradients:  # ARS steps within no_grad
            torch.set_grad_enabled(self._has_gradients)
        try:
            self._greenlet.parent = getcurrent()
            return self._greenlet.switch(*outcome)
        finally:
            self._torch, self._has_gradients = generator.get_state(), torch.is_grad_enabled()
            set_bit_generator(numpy)
            generator.set_state(others)
            if self._has_gradients != has_gradients:
                torch.set_grad_enabled(has_gradients)

    def state_dict(self) -> dict[str, Any]:
        outcomes = self._bridge.outcomes
        return {
            "learnt": saving.learnt(self.model),
            "position": saving.position(self.model),
            "generators": {"numpy": self._numpy.state, "torch": self._torch},
            "start": self._learning.start,
            "outcomes": [saving.stacked([getattr(each, name) for each in outcomes]) for name in Outcome._fields],
            "waiting": self._waiting and tuple(self._waiting),
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._forget_rollout()
        saving.set_learnt(self.model, state["learnt"])
        saving.set_position(self.model, state["position"])
        self._numpy.state, self._torch = state["generators"]["numpy"], state["generators"]["torch"]
        self._learning.start = state["start"]
        self._bridge.outcomes = [Outcome(*fields) for fields in zip(*map(saving.unstacked, state["outcomes"]))]
        self._waiting = state["waiting"] and Outcome(*state["waiting"])
