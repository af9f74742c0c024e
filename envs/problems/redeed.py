"""Renewable energy dynamic economic emissions dispatch. `redeed.json` holds the figures and their source."""

import functools
import json
import math
from collections.abc import Iterator
from importlib import resources
from typing import Any

import numpy as np
from gymnasium.spaces import MultiDiscrete

from ...core.options import option
from ..dynamics.task import Task
from ..dynamics.transitions import Outcome
from .problem import Problem

SLACK, AGENT, TURBINE = 0, 2, 3  # units 1, 3 and 4
State = tuple[int, int, int]  # hours gone, last level, last wind


@functools.cache
def _plant() -> dict[str, np.ndarray]:
    data = json.loads(resources.files(__package__).joinpath("redeed.json").read_text("utf-8"))
    columns = {name: [unit[name] for unit in data["units"]] for name in data["units"][0]}
    columns |= {name: data[name] for name in ("demand_mw", "loss_coefficients", "schedule_mw")}
    return {name: np.array(values, np.float64) for name, values in columns.items()}


class Redeed(Problem):
    """Set one of ten generators, hour by hour, to keep cost, emissions and limit violations low."""

    name = "redeed"
    objectives = ("cost", "emissions", "penalty")
    horizon = 24
    utility = "cost * emissions * penalty"

    levels: int = option(11, "Number of power levels of unit 3.", least=1, most=41)
    lowest_mw: float = option(73.0, "Power at level 0.", least=0)
    step_mw: float = option(26.7, "Power between levels.", least=0)
    max_change: int = option(2, "After hour 1 the level is clipped to within this of the last.", least=0)
    storm_hour: int = option(16, "From this hour on the wind is random.", least=1)
    winds: tuple[float, ...] = option((0.75, 1.0, 1.25), "The turbine's output, as shares of its schedule.", least=0)
    wind_chances: tuple[float, ...] = option((0.15, 0.7, 0.15), "Chance of each wind.", least=0, most=1)
    emission_scale: float = option(10.0, "Factor on emissions.", least=0)
    penalty_scale: float = option(1e6, "Penalty per MW of excess.", least=0)

    def prepare(self) -> None:
        self.require(len(self.winds) == len(self.wind_chances) <= 5, "winds and wind_chances need one length, up to 5")
        self.require(math.isclose(sum(self.wind_chances), 1), "wind_chances must sum to 1")
        self.factors = self.winds if 1.0 in self.winds else (*self.winds, 1.0)
        self.calm = self.factors.index(1.0)
        self.hours = len(_plant()["demand_mw"])
        self.n_actions = self.levels
        self.action_names = tuple(f"{self.lowest_mw + self.step_mw * level:g} MW" for level in range(self.levels))
        self.observation_space = MultiDiscrete([self.hours + 1, self.levels, len(self.factors)])
        self._dispatched: dict[State, tuple[np.ndarray, float, float]] = {}

    def start(self) -> dict[State, float]:
        return {(0, 0, self.calm): 1.0}

    def legal(self, state: State) -> range:
        return range(self.levels if state[0] < self.hours else 0)

    def outcomes(self, state: State, action: int) -> Iterator[Outcome]:
        hour, last = state[0] + 1, state[1]
        level = action if hour == 1 else min(max(action, last - self.max_change), last + self.max_change)
        for wind, chance in enumerate(self.wind_chances) if hour >= self.storm_hour else [(self.calm, 1.0)]:
            power, cost, emissions = self.dispatch((hour, level, wind))
            penalty = self.penalty(power, power if hour == 1 else self.dispatch(state)[0])
            yield Outcome(chance, (hour, level, wind), (-cost, -emissions, -penalty))

    def dispatch(self, state: State) -> tuple[np.ndarray, float, float]:
        """Each unit's power, the cost and the emissions, in the hour that ends in `state`."""
        if state not in self._dispatched:
            unit, p = _plant(), self.power(*state)
            valve_point = np.abs(unit["d"] * np.sin(unit["e"] * (unit["p_min"] - p)))
            cost = unit["a"] + unit["b"] * p + unit["c"] * p**2 + valve_point
            emitted = unit["alpha"] + unit["beta"] * p + unit["gamma"] * p**2 + unit["eta"] * np.exp(unit["delta"] * p)
            self._dispatched[state] = p, cost.sum(), self.emission_scale * np.delete(emitted, TURBINE).sum()
        return self._dispatched[state]

    def power(self, hour: int, level: int, wind: int) -> np.ndarray:
        plant = _plant()
        losses, p = plant["loss_coefficients"], plant["schedule_mw"][:, hour - 1].copy()
        p[SLACK], p[AGENT] = 0, self.lowest_mw + self.step_mw * level
        p[TURBINE] *= self.factors[wind]
        # The slack unit's power is the smaller root of sum(P) = demand + P'BP.
        a, b, c = (
            losses[SLACK, SLACK],
            2 * losses[SLACK] @ p - 1,
            plant["demand_mw"][hour - 1] + p @ losses @ p - p.sum(),
        )
        self.require(b * b >= 4 * a * c, f"with these options no output of unit 1 meets the demand in hour {hour}")
        p[SLACK] = (-b - math.sqrt(b * b - 4 * a * c)) / (2 * a)
        return p

    def penalty(self, power: np.ndarray, previous: np.ndarray) -> float:
        unit = _plant()
        excess = np.maximum(0, np.maximum(unit["p_min"] - power, power - unit["p_max"]))
        excess += np.maximum(0, np.abs(power - previous) - unit["ramp"])
        return self.penalty_scale * (excess[excess > 0] + 1).sum()

    def agent_defaults(self, task: Task) -> dict[str, dict[str, Any]]:
        return {"c51": {"v_min": -8e22, "v_max": 0.0}} if self.is_the_papers(task) else {}
