"""Any algorithm of Stable-Baselines3 or sb3-contrib, behind our interface. It loads them only once it is used."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ...core.errors import InputError, import_extra
from ...core.options import Option, declared_options, option, resolve
from ...envs.dynamics.cursor import Cursor, Position
from ...envs.dynamics.task import Situation, Task
from ..attachments import UserClass, attached_option
from ..checks import OBSERVED, cursor_of, legal_action, require_observable
from ..interface import Agent, Simulator
from . import remarks

DEFAULT_TOTAL = 100_000  # steps over which schedules run, where there is no budget of steps


class Sb3(Agent):
    """Stable-Baselines3 or sb3-contrib, trained by its own `learn`. It also takes the algorithm's own options."""

    algorithm: str = option(
        "PPO", "PPO, A2C, DQN, SAC, TD3, DDPG, QRDQN, TQC, TRPO, ARS, CrossQ, RecurrentPPO or MaskablePPO."
    )
    plain: bool = option(False, "Give it the plain observation and reward: no timestep, accrued return or utility.")
    executions: bool | None = option(
        None, "Learn from executions, or else from real steps. By default from executions, unless there is --steps."
    )
    continuous: bool | None = option(None, "Take a Box of actions as it is. By default, if the algorithm can.")  # type: ignore[misc,assignment]
    normalize: bool = option(False, "Standardise observations and scale rewards, by VecNormalize.")
    gamma: float | None = option(
        None, "By default 1, and SB3's 0.99 past a horizon of 100 or with plain=True.", above=0, most=1
    )
    total_timesteps: int | None = option(
        None, f"Steps over which schedules run. By default --steps, or else {DEFAULT_TOTAL:,}.", least=1
    )
    policy: Any = attached_option(None, "Its name, or 'file.py:Class'. By default one that fits.", UserClass("policy"))
    features_extractor: Any = attached_option(None, "Your own, as 'file.py:Class'.", UserClass("features extractor"))
    device: str = option("cpu", "The torch device.")

    @classmethod
    def _options_with(cls, given: Mapping[str, Any]) -> dict[str, Option]:
        for module in ("stable_baselines3", "sb3_contrib", "greenlet"):
            import_extra(module, "sb3")
        from . import algorithms

        declared = declared_options(cls)
        algorithm = algorithms.checked_name(given.get("algorithm", declared["algorithm"].default))
        for name in given.keys() & algorithms.WITHHELD.keys():
            raise InputError(f"sb3 does not pass on the option '{name}'. {algorithms.WITHHELD[name]}")
        if algorithm == "ARS" and given.get("gamma") not in (None, 1):
            raise InputError("sb3's ARS compares whole episodes, and has no gamma. Leave it out.")
        if algorithm in algorithms.WHOLE_EPISODES_ONLY and given.get("executions"):
            raise InputError(f"sb3's {algorithm} needs episodes from their start. Leave out executions=True.")
        found = algorithms.own_options(algorithm)
        for name in (name for name in found if hasattr(cls, name)):  # a subclass's own default
            default = declared[name].default if name in declared else getattr(cls, name)
            found[name] = replace(found[name], default=default)
        if declared["continuous"].default is None:
            found["continuous"] = Option(algorithm not in algorithms.NUMBERED_ONLY, kind=bool)
        return found

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng)
        known = declared_options(type(self)) | self._options_with(options)
        settled = resolve("sb3", known, options)
        vars(self).update(settled)
        from .algorithms import WHOLE_EPISODES_ONLY
        from .player import Player

        if self.executions is None:
            self.executions = task.steps is None and self.algorithm not in WHOLE_EPISODES_ONLY
        self._discount = self.gamma or remarks.default_gamma(self.algorithm, self.plain, task)
        total = self.total_timesteps or task.steps or DEFAULT_TOTAL
        self._player = Player(task, settled | {"gamma": self._discount}, int(rng.integers(2**31)), total)
        self._settled = settled
        self._is_simulating = False
        self._acted_in: Situation | None = None
        self._cursor: Cursor | None = None
        self._present: Position | None = None  # which knows how an episode ended; None in users' own episodes

    @property
    def model(self) -> Any:
        """SB3's own object."""
        return self._player.model

    def plan(self, situation: Situation, simulator: Simulator) -> None:
        if not self.training:
            return
        if getattr(simulator, "_cursor", False) is not self._cursor:
            self._cursor = cursor_of(simulator, self.task)
        cursor = simulator._cursor
        self._present = cursor.present
        if situation.timestep == 0:
            self._is_simulating = bool(self.executions) and simulator.executions_left > 0
        while self._is_simulating and simulator.executions_left:
            now = simulator.restart()
            while not now.done:
                now = simulator.step(self._player.explore(now))
                self._player.learn_from(now, cursor.now)

    def act(self, situation: Situation) -> Any:
        self._acted_in = situation if self.training else None
        if self.training and not self._is_simulating:
            return self._player.explore(situation)
        return self._player.predict(situation)

    def observe(self, action: Any, situation: Situation) -> None:
        require_observable(action, situation, self.task)
        if (before := self._acted_in) and before.actions and action not in before.actions:
            legal_action(action, before, self.task, OBSERVED)
        if self._player.acted_in:
            self._player.learn_from(situation, self._present)
            if self.model.num_timesteps + 1 == self.task.steps:
                self._player.trainee.finish()
        self._acted_in = self._present = None
        self._is_simulating &= not situation.done

    def metrics(self) -> dict[str, float]:
        figures = {name: float(value) for name, value in self.model.logger.name_to_value.items()}
        return {name: value for name, value in figures.items() if math.isfinite(value) and not name.startswith("time/")}

    def state_dict(self) -> dict[str, Any]:
        reported = {"figures": self.metrics(), "findings": asdict(self._player.findings)}
        return self._player.trainee.state_dict() | reported

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._player.forget_episode()
        self._player.trainee.load_state_dict(state)
        self._player.findings = remarks.Findings(**state["findings"])
        self.model.logger.name_to_value.update(state["figures"])

    def _report_notes(self) -> list[str]:
        return remarks.notes(self._settled, self.task, self._discount, bool(self.executions))

    def _report_cautions(self) -> dict[str, str]:
        return remarks.cautions(self._settled, self._discount, self.model, self.task.steps, self._player.findings)
