"""The suite's eight problems, and how a scorecard runs each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...core.errors import InputError, unknown
from ...core.specs import parse_spec
from ...core.usercode import digest
from ...envs import Environment, make, suite
from ...envs.utility.criterion import MEAN, Criterion, parse_criterion
from ...trainers.storage import plain
from ..studies.folder import safe_name
from .noise import episode_noise

SEEDS = 3  # by default
PLANNERS_N_EXEC = 2
EVALUATIONS = 5  # in a run. Those before the last are a tenth as long
MOST_EPISODES = 200_000  # in one evaluation


@dataclass(frozen=True)
class Probe:
    """What the suite fixes about a problem."""

    ability: str
    criterion: str
    steps: int
    noise: float  # with the default constants: `episode_noise`, rounded up
    floor: str = "random play"
    allows_simulation: bool = True


_NEUTRAL = "the risk-neutral policy"
PROBES = {
    "guarded-maze": Probe("leaving a tempting risk", "cvar(0.05)", 100_000, 4.5, _NEUTRAL),
    "mean-reversion": Probe("risk that depends on the accrued return", "cvar(0.1)", 200_000, 6.4, _NEUTRAL),
    "american-put": Probe("stopping, with small rewards", "cvar(0.2)", 100_000, 4.5, _NEUTRAL),
    "betting": Probe("a rare windfall", "cvar(0.2)", 200_000, 3.9, _NEUTRAL),
    "fishwood": Probe("two objectives", "mean", 50_000, 1.7),
    "fair-taxi": Probe("fairness over a long episode", "mean", 200_000, 0.03),
    "stake": Probe("continuous actions", "mean", 100_000, 10.6, "never betting"),
    "recall": Probe("memory", "mean", 50_000, 0.71, allows_simulation=False),
}


@dataclass(frozen=True)
class Size:
    """Of a whole scorecard."""

    share_of_steps: float
    noise: float  # the most that evaluation should add to a score's standard error
    in_tail: int  # the fewest episodes that one seed's value rests on


FULL, QUICK = Size(1, 0.03, 100), Size(0.2, 0.1, 30)
MARGIN = 1.05  # on the noise, as a learner may be a little noisier than the policies that were tried


@dataclass(frozen=True)
class SuiteProblem:
    env: Environment
    probe: Probe
    size: Size
    is_standard: bool  # whether its constants are the defaults
    optimum: float
    floor: float

    @property
    def name(self) -> str:
        return self.env.name

    @property
    def folder(self) -> str:
        return self.name if self.is_standard else f"{safe_name(self.name)[:80]}-{digest(self.name)[:6]}"

    @property
    def criterion(self) -> Criterion:
        return parse_criterion(self.probe.criterion)

    @property
    def steps(self) -> int:
        return round(self.probe.steps * self.size.share_of_steps)

    @property
    def constants(self) -> dict[str, Any]:
        return plain({**self.env.source.options, "horizon": self.env.task.horizon})

    def score(self, value: Any) -> Any:
        return (value - self.floor) / (self.optimum - self.floor)

    def share_of_best_mean(self, mean: Any) -> Any:
        """Where a mean utility lies, from 0 at the mean's own floor to 1 at the best mean."""
        known = suite.known(self.env, MEAN)
        assert known is not None
        return (mean - known.floor) / ((known.optimum - known.floor) or math.inf)

    def eval_episodes(self, seeds: int) -> int:
        """In each seed's last evaluation. Seeds past the default number do not shorten it."""
        noise = self.probe.noise if self.is_standard else episode_noise(self.env, self.criterion)
        for_noise = (MARGIN * noise / self.size.noise) ** 2 / min(seeds, SEEDS)
        episodes = max(for_noise, self.size.in_tail / self.criterion.tail)
        return min(10 * math.ceil(round(episodes / 10, 6)), MOST_EPISODES)


def chosen_problems(specs: Sequence[Any], size: Size) -> list[SuiteProblem]:
    """All eight, if none is named. One that is named twice counts once."""
    problems = [_problem(spec, size) for spec in specs or PROBES]
    return list({problem.name: problem for problem in problems}.values())


def _problem(spec: Any, size: Size) -> SuiteProblem:
    if not isinstance(spec, str):
        raise InputError(f"A scorecard's problem is a name, such as 'guarded-maze(chance=0.3)'; got {spec!r}.")
    name = parse_spec(spec).name
    if name not in PROBES:
        raise unknown("problem of the suite", name, PROBES)
    probe, env = PROBES[name], make(spec)
    standard = env if spec == name else make(name)
    if (env.task.horizon, env.source.options) == (standard.task.horizon, standard.source.options):
        env = standard
    elif env.task.horizon != standard.task.horizon:
        env = replace(env, name=str(parse_spec(spec)))  # `make` leaves the horizon out, and names must differ
    known = suite.known(env, parse_criterion(probe.criterion))
    if known is None:
        raise InputError(f"The optimum of {env.name} is not known, so it has no scores. Run it with `esrlab compare`.")
    if known.optimum - known.floor <= max(10 * known.accuracy, 1e-9 * abs(known.optimum)):
        raise InputError(
            f"With these constants {probe.floor} is about as good as the best on {env.name} ({known.floor:.4g} against "
            f"{known.optimum:.4g}), so a score would mean nothing. Choose other constants."
        )
    return SuiteProblem(env, probe, size, env is standard, known.optimum, known.floor)
