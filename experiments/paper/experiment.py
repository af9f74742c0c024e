"""What an experiment is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ...core.output.figures import Drawing
from ...envs import make
from ...trainers.records import UTILITY
from ..execution.conduct import conduct
from ..execution.runner import Runner
from ..studies.results import Results, last_fifth, read_results
from ..studies.study import design
from .verdicts import Finals, Verdict


@dataclass
class Lab:
    """One experiment's folder and size, and what it has found so far."""

    out: Path
    quick: bool
    runner: Runner
    setting: str = ""
    claims: list[dict[str, Any]] = field(default_factory=list)
    figures: dict[str, Drawing] = field(default_factory=dict)
    studies: list[Results] = field(default_factory=list)

    @property
    def seeds(self) -> int:
        return 3 if self.quick else 10

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def compare(
        self, env: str, agents: Sequence[str], episodes: int, utility: str | None = None, part: str = ""
    ) -> Results:
        study = design(make(env, utility), agents, episodes, None, self.seeds, save="never", checkpoint_every=60)
        conduct(study, self.out / part, self.runner)
        self.studies.append(read_results(self.out / part))
        self.setting = f"{env}, {episodes:,} episodes, {self.seeds} seeds, n_exec = {study.n_exec}."
        return self.studies[-1]

    def claim(self, text: str, verdict: Verdict, rests_on: str = "", normalized: Verdict | None = None) -> None:
        other = None if normalized is None else asdict(normalized)
        self.claims.append({"claim": text, **asdict(verdict), "rests_on": rests_on, "normalized": other})

    def claim_both_ways(self, text: str, judge: Callable[[Callable[[str], str]], Verdict], rests_on: str) -> None:
        """Judge with the paper's planners, and again with normalised ones. `judge` is given the renaming to use."""
        self.claim(text, judge(str), rests_on, judge(normalized))


def normalized(spec: str) -> str:
    """The planner with normalize=True. Other agents are left as they are."""
    if not spec.startswith(("nlu-mcts", "dmcts")):
        return spec
    return spec[:-1] + ", normalize=True)" if spec.endswith(")") else spec + "(normalize=True)"


def both_ways(specs: Sequence[str]) -> list[str]:
    return list(dict.fromkeys([*specs, *map(normalized, specs)]))


def finals(results: Results, labels: Sequence[str]) -> Finals:
    runs = {agent.label: agent.runs for agent in results.agents}
    return {
        label: {seed: float(last_fifth(rows[:, UTILITY]).mean()) for seed, rows in runs[label].items()}
        for label in labels
    }
