"""`solve`: the optimum, the policy that reaches it, and the first decision."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ..core.errors import warn
from ..core.options import Option
from ..core.output.ownership import Output, json_with_keys
from ..core.waiting import waiting
from .catalogue import make
from .solver.answer import WIDEST, Answer, Bounds, Status, status_of
from .solver.methods import answer
from .solver.model import Model
from .solver.policy.merging import policy_of
from .solver.policy.rules import Policy, action_name, state_name
from .solver.verification import Verified, verified
from .utility.criterion import parse_criterion

FILES = ("solution.json", "policy.csv", "distribution.csv", "report.html")

TOO_WIDE = (
    "The bounds are too far apart to give an optimum{}. Try a shorter --horizon, coarser rewards, or a utility that is "
    "curved in fewer objectives and has no steep or sudden change."
)


@dataclass(frozen=True, repr=False)
class Solution:
    random: float  # the criterion's value when choosing uniformly among the legal actions
    exact: bool
    bounds: Bounds | None  # of the optimum, proven; None for an estimate
    threshold: float | None
    mean: float | None  # the policy's expected utility; None only if its rules failed their check
    _model: Model = field(compare=False)
    _verified: Verified = field(compare=False)
    _problem_cautions: tuple[str, ...] = field(compare=False)

    @property
    def _answer(self) -> Answer:
        return self._verified.answer

    @property
    def optimum(self) -> float:
        """Of the criterion, over all policies. It is the middle of the bounds, with a warning if they are far apart."""
        if self._answer.is_too_wide:
            warn("This optimum is only the middle of bounds that are too far apart to support it. Read `bounds`.")
        return self._answer.optimum

    @cached_property
    def policy(self) -> Policy:
        """It reaches the lower bound."""
        return self._verified.policy or policy_of(self._model, self._answer.decisions())

    @property
    def status(self) -> dict[str, Status]:
        return {
            "optimum": status_of(self.bounds),
            "random": status_of(self._answer.random_bounds),
            "mean": self._verified.mean_status,
        }

    @property
    def cautions(self) -> list[str]:
        cautions = [*self._problem_cautions, *self._answer.cautions]
        if self._answer.is_too_wide:
            cautions.append(TOO_WIDE.format("" if self._first_decision else " or a first decision"))
        return list(dict.fromkeys(cautions))

    @cached_property
    def _first_decision(self) -> dict[str, Any] | None:
        """In the likeliest start state: what each action is worth, and what it costs beside the chosen one.

        Where the bounds are too wide there is none, unless they prove it to be the best all the same.
        """
        model, state, found = self._model, self._model.likeliest_start, self._answer
        first = next(found.decisions())
        chosen = int(first.choices[first.states == state][0] - model.initial_choices[0])
        is_proven = self.bounds is not None and not self._verified.is_refuted
        if found.is_too_wide:
            rivals = [upper for action, (_, upper) in enumerate(found.first_action_bounds) if action != chosen]
            if rivals and not (is_proven and found.first_action_bounds[chosen][0] >= max(rivals)):
                return None

        names = [action_name(model.task, action) for action in model.table.action[model.initial_choices]]
        values = [(lower + upper) / 2 for lower, upper in found.first_action_bounds]
        options: list[dict[str, Any]] = []
        for action in sorted(range(len(names)), key=lambda action: (action != chosen, -values[action])):
            bounds = found.first_action_bounds[action] if is_proven else None
            value, loss = values[action], values[chosen] - values[action]
            cost = 0.0 if loss <= 1e-12 * abs(value) else loss
            options.append(
                {
                    "action": names[action],
                    "value": self._if_supported(value, bounds),
                    "bounds": bounds and list(bounds),
                    "cost": None if found.is_too_wide else cost,
                    "status": status_of(bounds),
                }
            )
        return {
            "state": state_name(model.task, model.table.observation[state]),
            "chance": float(model.table.start[state]),
            "action": names[chosen],
            "options": options,
        }

    def _if_supported(self, middle: float, bounds: Bounds | None) -> float | None:
        found = self._answer
        is_narrow = bounds is not None and bounds[1] - bounds[0] <= WIDEST * abs(found.optimum - found.random)
        return middle if is_narrow or not found.is_too_wide else None

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        random_bounds = self._answer.random_bounds
        return {
            "optimum": None if self._answer.is_too_wide else self._answer.optimum,
            "random": self._if_supported(self.random, random_bounds),
            "exact": self.exact,
            "mean": self.mean,
            "threshold": self.threshold,
            "bounds": self.bounds and list(self.bounds),
            "random_bounds": random_bounds and list(random_bounds),
            "status": self.status,
            "criterion": str(self._model.named_criterion),
            "first_decision": self._first_decision,
            "notes": list(self._answer.notes),
            "cautions": self.cautions,
        }

    def __repr__(self) -> str:
        figures = self.as_dict()
        shown = (f"{name}={figures[name]!r}" for name in ("optimum", "random", "exact", "bounds", "threshold"))
        return f"Solution({', '.join(shown)})"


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
    with waiting("Checking the policy"):
        checked = verified(model, found, in_detail=output is not None)
    solution = Solution(
        random=checked.answer.random,
        exact=checked.answer.exact,
        bounds=checked.answer.bounds,
        threshold=checked.answer.threshold,
        mean=checked.mean,
        _model=model,
        _verified=checked,
        _problem_cautions=tuple(env.source.cautions(env.task).values()),
    )
    if output:
        from ..experiments.decisions.solution_page import write_solution  # Matplotlib is slow to import

        with waiting("Writing the policy and its page"):
            write_solution(env.name, model, checked, solution.as_dict(), output)
    return solution


def checked_tolerance(tolerance: Any) -> float:
    return Option(0.01, above=0, most=1, kind=float).checked("--tolerance, a share of (optimum - random),", tolerance)


def _output(folder: Path) -> Output:
    def unrecorded() -> tuple[str, ...]:
        return FILES if json_with_keys(folder / "solution.json", "optimum", "random", "exact", "first_decision") else ()

    return Output(folder, "solution", FILES, unrecorded)
