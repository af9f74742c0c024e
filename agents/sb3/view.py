"""A task as Stable-Baselines3 meets it: its observations, its rewards and its actions."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.preprocessing import is_image_space, is_image_space_channels_first

from ...core.errors import InputError
from ...envs.dynamics.cursor import Position
from ...envs.dynamics.task import Situation, Task

MAX_ONE_HOT = 1024  # categories; more are written in binary
SMALLEST_IMAGE = 36  # pixels along a side, which the default CNN needs
VECTOR = "vector"


class Observations:
    """Images stay images, with channels first. All else is one vector, made as SB3's own preprocessing would make it.

    Unless it is `plain`, the vector ends with the timestep, as a share of the horizon, and the accrued return.
    """

    def __init__(self, task: Task, plain: bool, smallest_image: float, as_dict: bool) -> None:
        layout = task.layout
        self._horizon, self._n_context = task.horizon, 0 if plain else 1 + len(task.objectives)
        self.position = Position(task)  # which checks a situation, and lays its observation out flat
        self._raw = self.position.observation
        self._images: dict[str, np.ndarray] = {}  # views of the raw numbers
        in_vector, divisors, start = np.ones(layout.size, bool), np.ones(layout.size, np.float32), 0
        for _, leaf in layout.leaves:
            part = slice(start, start := start + math.prod(leaf.shape))
            if is_image_space(leaf):
                divisors[part], image = 255, self._raw[part].reshape(leaf.shape)
                image = image if is_image_space_channels_first(leaf) else image.transpose(2, 0, 1)
                if min(image.shape[1:]) >= smallest_image:
                    self._images[f"image{len(self._images)}"], in_vector[part] = image, False

        # For each input of the vector: the raw number that it comes from, and its rank among that number's inputs.
        counts = layout.categories.astype(np.int64)
        widths = np.where(counts > MAX_ONE_HOT, np.ceil(np.log2(counts + 1)), np.maximum(counts, 1)).astype(np.int64)
        widths *= in_vector
        self._sources = sources = np.repeat(np.arange(layout.size), widths)
        self._ranks = np.arange(len(sources)) - (np.cumsum(widths) - widths)[sources]
        self._first, self._divisors = layout.first[sources], divisors[sources]
        self._one_hot = np.flatnonzero((counts[sources] > 0) & (counts[sources] <= MAX_ONE_HOT))
        self._binary = np.flatnonzero(counts[sources] > MAX_ONE_HOT)
        self._is_as_given = not counts.any() and bool((divisors == 1).all())
        self.size = len(sources) + self._n_context
        self.is_quantity = np.r_[counts[sources] == 0, np.ones(self._n_context, bool)]
        self.is_accrued = np.arange(self.size) > len(sources)

        parts: dict[str, Any] = {key: spaces.Box(0, 255, each.shape, np.uint8) for key, each in self._images.items()}
        if self.size:
            parts[VECTOR] = spaces.Box(-np.inf, np.inf, (self.size,), np.float32)
        self._only = None if as_dict or len(parts) > 1 else next(iter(parts))
        self.space = parts[self._only] if self._only else spaces.Dict(parts)

    def __call__(self, situation: Situation) -> Any:
        """As a batch of one."""
        self.position.read(situation)
        if self._only == VECTOR:
            return self._vector(situation)
        parts = {key: image.astype(np.uint8, order="C")[None] for key, image in self._images.items()}
        if self.size:
            parts[VECTOR] = self._vector(situation)
        return parts[self._only] if self._only else parts

    def _vector(self, situation: Situation) -> np.ndarray:
        vector = np.empty(self.size, np.float32)
        numbers = self._raw if self._is_as_given else (self._raw[self._sources] - self._first) / self._divisors
        vector[: len(numbers)] = numbers
        if len(at := self._one_hot):
            vector[at] = numbers[at] == self._ranks[at]
        if len(at := self._binary):
            vector[at] = numbers[at].astype(np.int64) >> self._ranks[at] & 1
        if self._n_context:
            vector[-self._n_context] = situation.timestep / self._horizon
            vector[1 - self._n_context :] = situation.accrued
        return vector[None]


class Increments:
    """Pays u(accrued after) - u(accrued before), which add up to u(R) less a constant."""

    def __init__(self, task: Task) -> None:
        self._program = task.utility.program
        self._returns, self._utility = np.zeros((1, len(task.objectives))), np.zeros(1)
        self._last: Situation | None = None
        self._paid = 0.0

    def __call__(self, before: Situation, after: Situation) -> float:
        paid_before = self._paid if before is self._last else self._so_far(before)
        self._last, self._paid = after, self._so_far(after)
        return self._paid - paid_before

    def _so_far(self, situation: Situation) -> float:
        """The utility need be defined only at the end. Where it is not, nothing has been paid."""
        self._returns[0] = situation.accrued
        self._program.fill(self._returns, self._utility, not situation.done)
        utility = self._utility.item()
        return utility if math.isfinite(utility) else 0.0


class PlainRewards:
    """Pays the environment's reward. A linear utility gives the objectives' weights."""

    def __init__(self, task: Task) -> None:
        n_objectives, utility = len(task.objectives), task.utility
        if n_objectives > 1 and not utility.is_linear:
            raise InputError(
                f"sb3(plain=True) needs one reward, and the utility '{utility.text}' is no weighted sum of the "
                f"{n_objectives} objectives. Leave out plain=True, and it is paid increments of the utility."
            )
        self._weights = np.ones(1)
        if utility.is_linear:
            self._weights = utility.of_each(np.eye(n_objectives)) - utility(np.zeros(n_objectives))

    def __call__(self, before: Situation, after: Situation) -> float:
        return float(self._weights @ after.reward)


class Choices:
    """From the algorithm's actions to legal ones of the task."""

    def __init__(self, task: Task) -> None:
        self._box, self._n_actions = task.box, task.n_actions
        self.space: spaces.Space[Any] = spaces.Discrete(task.n_actions or 1)
        if box := task.box:
            margin = np.where(box.whole | (box.low == box.high), 0.5, 0)  # whole numbers get equal parts
            self.space = spaces.Box((box.low - margin).astype(np.float32), (box.high + margin).astype(np.float32))

    def mask(self, situation: Situation) -> np.ndarray:
        mask = np.zeros(self._n_actions, bool)
        mask[list(situation.actions)] = True
        return mask

    def legal(self, chosen: np.ndarray, situation: Situation) -> Any:
        """An illegal choice stands for the legal action with the nearest number, the lower of two."""
        if self._box:
            if (action := self._box.checked(chosen.clip(self._box.low, self._box.high))) is None:
                raise FloatingPointError(f"The policy chose {chosen}. Lower learning_rate, or give normalize=True.")
            return action
        number = int(chosen)
        if number in situation.actions:
            return number
        return min(situation.actions, key=lambda action: (abs(action - number), action))
