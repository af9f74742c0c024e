"""How long a run may train, and how often it is evaluated on the way."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from ..core.errors import InputError, require_count
from ..core.options import Option
from .storage import known_fields

DEFAULT_EPISODES, DEFAULT_EVALUATIONS = 1000, 10
MOST_STEPS, MOST_EVALUATIONS = 10**15, 10_000
USUAL_LENGTH = 100  # steps in an episode, where only a rough size of a run is needed


class _Default(int):
    """Equal to the number, but known by its identity."""


NO_EPISODES_GIVEN = _Default(DEFAULT_EPISODES)  # then they limit a run only if nothing else does


class Spent(NamedTuple):
    episodes: int
    steps: int  # real and simulated
    seconds: float  # without compiling or evaluating


@dataclass(frozen=True)
class Budget:
    """Training ends at the first limit that it reaches. None is no limit."""

    episodes: int | None = None
    steps: int | None = None
    seconds: float | None = None
    evaluations: int = 0  # frozen ones, evenly spaced; the last is at the end
    eval_episodes: int | None = None  # of the last; None leaves it to the criterion

    @classmethod
    def checked(
        cls,
        episodes: Any = None,
        steps: Any = None,
        seconds: Any = None,
        evaluations: Any = None,
        eval_episodes: Any = None,
    ) -> Self:
        """From a user's options, with the defaults filled in."""
        by_episodes_alone = steps is None and seconds is None
        if episodes is None or episodes is NO_EPISODES_GIVEN:
            episodes = DEFAULT_EPISODES if by_episodes_alone else None
        episodes = None if episodes is None else require_count("--episodes", episodes)
        steps = None if steps is None else require_count("--steps", _whole(steps), most=MOST_STEPS)
        seconds = Option(None, above=0, most=10**9, kind=float).checked("--seconds", seconds)
        if evaluations is None:
            evaluations = 0 if by_episodes_alone else DEFAULT_EVALUATIONS
        else:
            evaluations = require_count("--evaluations", evaluations, least=0, most=MOST_EVALUATIONS)
            for name, limit in (("episodes", episodes), ("steps", steps)):
                if limit is not None and evaluations > limit:
                    raise InputError(
                        f"--evaluations {evaluations} is more than --{name} {limit}. They take place between episodes."
                    )
        if eval_episodes is not None:
            eval_episodes = require_count("--eval-episodes", eval_episodes, most=10**7)
            if not evaluations:
                raise InputError("--eval-episodes sizes a frozen evaluation, and there is none. Give --evaluations 1.")
        return cls(episodes, steps, seconds, evaluations, eval_episodes)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        return cls(**known_fields(cls, data))

    def as_json(self) -> dict[str, Any]:
        return dict(vars(self))

    @property
    def limits(self) -> dict[str, float]:
        """Those that are set, by their names in `Spent`."""
        return {name: limit for name in Spent._fields if (limit := getattr(self, name)) is not None}

    @property
    def is_in_episodes(self) -> bool:
        """Whether every run has the same, known number of episodes."""
        return self.steps is None and self.seconds is None

    @property
    def rough_episodes(self) -> int:
        """To size the checks that come before a study."""
        by_steps = None if self.steps is None else max(1, self.steps // USUAL_LENGTH)
        return min(filter(None, (self.episodes, by_steps)), default=DEFAULT_EPISODES)

    def parts_spent(self, spent: Any, parts: int) -> int:
        """How many of that many equal parts are used up. `spent` is a `Spent`, or has its fields."""
        return min(parts, max(int(parts * getattr(spent, name) // limit) for name, limit in self.limits.items()))

    def is_spent(self, spent: Any) -> bool:
        return self.parts_spent(spent, 1) == 1

    def cuts_from(self, earlier: "Budget") -> list[str]:
        """The limits that are lower than they were, in words."""
        cuts = []
        for name, limit in self.limits.items():
            if (before := getattr(earlier, name)) is None:
                cuts.append(f"{name} had no limit and is now {limit:.15g}")
            elif limit < before:
                cuts.append(f"{name} was {before:.15g} and is now only {limit:.15g}")
        return cuts

    def __str__(self) -> str:
        return " or ".join(f"{limit:,.15g} {name}" for name, limit in self.limits.items())


def _whole(number: Any) -> Any:
    """Steps are often written as 1e6."""
    return int(number) if isinstance(number, float) and number.is_integer() else number
