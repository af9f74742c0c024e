"""`solve`: the optimum, the policy that reaches it, and the first decision."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError, warn
from ..core.options import Option
from ..core.waiting import waiting
from .catalogue import make
from .solver.answer import Answer
from .solver.methods import answer
from .solver.policy.merging import policy_of
from .solver.policy.outcomes import distribution
from .solver.policy.rules import Policy, action_name, state_name
from .solver.stage import Stage
from .utility.criterion import parse_criterion

RECORD = "solution.json"
FILES = ("policy.csv", "distribution.csv", "report.html")


@dataclass(frozen=True)
class Solution:
    optimum: float  # of the criterion, over all policies; the middle of the bounds, unless it is exact
    random: float  # that of choosing uniformly among the legal actions
    exact: bool
    bounds: tuple[float, float] | None  # proven; None for an estimate
    threshold: float | None
    _stage: Stage = field(repr=False, compare=False)
    _answer: Answer = field(repr=False, compare=False)

    @cached_property
    def policy(self) -> Policy:
        """It reaches the lower bound."""
        return policy_of(self._stage, self._answer.visits())

    @cached_property
    def mean(self) -> float:
        """The policy's expected utility."""
        if self._answer.mean is not None:
            return self._answer.mean
        mean = distribution(self.policy, self._stage.given, self._stage.horizon).mean
        return float(np.clip(mean, *self.bounds)) if self.bounds and not self._stage.criterion.is_risk else mean

    def _first_decision(self) -> dict[str, Any]:
        stage, first = self._stage, next(self._answer.visits())
        chosen = int(first.choices[first.states == stage.first_state][0] - stage.openings[0])
        names = [action_name(stage.task, action) for action in stage.table.action[stage.openings]]
        values = [(low + high) / 2 for low, high in self._answer.openings]
        costs = [0.0 if values[chosen] - value <= 1e-12 * abs(value) else values[chosen] - value for value in values]
        options = [
            {"action": name, "value": value, "bounds": self.bounds and list(ends), "cost": cost}
            for name, value, ends, cost in zip(names, values, self._answer.openings, costs)
        ]
        return {
            "state": state_name(stage.task, stage.table.observation[stage.first_state]),
            "chance": float(stage.table.start[stage.first_state]),
            "action": names[chosen],
            "options": sorted(options, key=lambda option: (option["action"] != names[chosen], option["cost"])),
        }

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            **{name: getattr(self, name) for name in ("optimum", "random", "exact", "mean", "threshold")},
            "bounds": self.bounds and list(self.bounds),
            "criterion": str(self._stage.criterion),
            "first_decision": self._first_decision(),
            "notes": list(self._answer.notes),
        }


def solve(
    env: Any, *, criterion: str = "mean", tolerance: float = 0.01, out: str | os.PathLike[str] | None = None
) -> Solution:
    """Exactly if it can, and otherwise with bounds that differ by at most `tolerance` times (optimum - random).

    Raises `InputError` if the environment publishes no table, does not follow it, or is too large even for bounds.
    """
    measure, tolerance, env = parse_criterion(criterion), checked_tolerance(tolerance), make(env)
    if measure.threshold is not None:
        warn("solve finds the best threshold itself, so the one that was given has no effect.")
        measure = measure.without_threshold()
    if out is not None:
        claim(Path(out), RECORD, FILES)
    stage = Stage(env.source.transitions(), env.task, measure)
    found = answer(env, stage, tolerance)
    solution = Solution(found.optimum, found.random, found.exact, found.bounds, found.threshold, stage, found)
    if out is not None:
        from ..experiments.decisions.solution_page import write_solution  # Matplotlib is slow to import

        with waiting("Writing the policy and its page"):
            write_solution(env.name, stage, solution.policy, solution.as_dict(), Path(out), RECORD)
    return solution


def checked_tolerance(tolerance: Any) -> float:
    return Option(0.01, above=0, most=1, kind=float).checked("--tolerance, a share of (optimum - random),", tolerance)


def claim(out: Path, record: str | None, names: tuple[str, ...]) -> None:
    """Never write over files that an earlier command of this kind did not write. It would have left its `record`."""
    nearest = next(folder for folder in [out.absolute(), *out.absolute().parents] if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"Cannot write to {out}: {nearest} is not a folder that may be written. Give another --out.")
    for name in names:
        if (out / name).exists() and not (record and (out / record).exists()):
            raise InputError(f"{out / name} exists, and this command did not write it. Give another --out.")
