"""`solve`: the optimum, the policy that reaches it, and the first decision."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import warn
from ..core.options import Option
from ..core.output.ownership import Output, json_with_keys
from ..core.waiting import waiting
from .catalogue import make
from .solver.answer import Answer
from .solver.methods import answer
from .solver.model import Model
from .solver.policy.merging import policy_of
from .solver.policy.outcomes import distribution
from .solver.policy.rules import Policy, action_name, state_name
from .utility.criterion import parse_criterion

FILES = ("solution.json", "policy.csv", "distribution.csv", "report.html")


@dataclass(frozen=True)
class Solution:
    optimum: float  # of the criterion, over all policies; the middle of the bounds, unless it is exact
    random: float  # that of choosing uniformly among the legal actions
    exact: bool
    bounds: tuple[float, float] | None  # proven; None for an estimate
    threshold: float | None
    _model: Model = field(repr=False, compare=False)
    _answer: Answer = field(repr=False, compare=False)

    @cached_property
    def policy(self) -> Policy:
        """It reaches the lower bound."""
        return policy_of(self._model, self._answer.decisions())

    @cached_property
    def mean(self) -> float:
        """The policy's expected utility."""
        if self._answer.mean is not None:
            return self._answer.mean
        mean = distribution(self.policy, self._model.given, self._model.horizon).mean
        if self.bounds and not self._model.criterion.is_risk:  # the bounds are on this very mean
            return float(np.clip(mean, *self.bounds))
        return mean

    def _first_decision(self) -> dict[str, Any]:
        """In the likeliest start state: what each action is worth, and what it costs beside the chosen one."""
        model, state = self._model, self._model.likeliest_start
        first = next(self._answer.decisions())
        chosen = int(first.choices[first.states == state][0] - model.initial_choices[0])
        names = [action_name(model.task, action) for action in model.table.action[model.initial_choices]]
        values = [(lower + upper) / 2 for lower, upper in self._answer.first_action_bounds]
        options: list[dict[str, Any]] = []
        for name, value, bounds in zip(names, values, self._answer.first_action_bounds):
            loss = values[chosen] - value
            cost = 0.0 if loss <= 1e-12 * abs(value) else loss
            options.append({"action": name, "value": value, "bounds": self.bounds and list(bounds), "cost": cost})
        return {
            "state": state_name(model.task, model.table.observation[state]),
            "chance": float(model.table.start[state]),
            "action": names[chosen],
            "options": sorted(options, key=lambda option: (option["action"] != names[chosen], option["cost"])),
        }

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "optimum": self.optimum,
            "random": self.random,
            "exact": self.exact,
            "mean": self.mean,
            "threshold": self.threshold,
            "bounds": self.bounds and list(self.bounds),
            "criterion": str(self._model.criterion),
            "first_decision": self._first_decision(),
            "notes": list(self._answer.notes),
        }


def solve(
    env: Any, *, criterion: str = "mean", tolerance: float = 0.01, out: str | os.PathLike[str] | None = None
) -> Solution:
    """Exactly if it can, and otherwise with bounds that differ by at most `tolerance` times (optimum - random).

    Raises `InputError` if the environment publishes no table, does not follow it, or is too large even for bounds.
    """
    measure = parse_criterion(criterion)
    tolerance = checked_tolerance(tolerance)
    env = make(env)
    if measure.threshold is not None:
        warn("solve finds the best threshold itself, so the one that was given has no effect.")
        measure = measure.without_threshold()
    output = None if out is None else _output(Path(out))
    if output:
        output.require_replaceable()
    model = Model(env.source.transitions(), env.task, measure)
    found = answer(env, model, tolerance)
    solution = Solution(
        optimum=found.optimum,
        random=found.random,
        exact=found.exact,
        bounds=found.bounds,
        threshold=found.threshold,
        _model=model,
        _answer=found,
    )
    if output:
        from ..experiments.decisions.solution_page import write_solution  # Matplotlib is slow to import

        with waiting("Writing the policy and its page"):
            write_solution(env.name, model, solution.policy, solution.as_dict(), output)
    return solution


def checked_tolerance(tolerance: Any) -> float:
    return Option(0.01, above=0, most=1, kind=float).checked("--tolerance, a share of (optimum - random),", tolerance)


def _output(folder: Path) -> Output:
    def unrecorded() -> tuple[str, ...]:
        return FILES if json_with_keys(folder / "solution.json", "optimum", "random", "exact", "first_decision") else ()

    return Output(folder, "solution", FILES, unrecorded)
