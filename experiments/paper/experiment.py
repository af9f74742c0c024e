"""What an experiment is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ...envs import make
from ...trainers.budget import Budget
from ..execution.conduct import conduct
from ..execution.runner import Runner
from ..output.figures import Drawing
from ..studies.results import Results, last_fifth, read_results
from ..studies.study import design
from .verdicts import Finals, Verdict

Rename = Callable[[str], str]
Judge = Callable[[Results, Rename], Verdict]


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
        study = design(
            make(env, utility), agents, Budget(episodes), None, self.seeds, save="never", checkpoint_every=60
        )
        conduct(study, self.out / part, self.runner)
        self.studies.append(read_results(self.out / part))
        self.setting = f"{env}, {episodes:,} episodes, {self.seeds} seeds, n_exec = {study.n_exec}."
        return self.studies[-1]

    def claim(self, text: str, verdict: Verdict, rests_on: str = "") -> None:
        self.claims.append(
            {"claim": text, **asdict(verdict), "rests_on": rests_on, "normalized": None, "adjusted": None}
        )

    def judge(self, text: str, results: Results, judge: Judge, rests_on: str, both_ways: bool = True) -> None:
        """On raw utilities, and again on adjusted ones; with the paper's planners, and again with normalised ones."""

        def verdicts(name: Rename) -> dict[str, Any]:
            adjusted = asdict(judge(results, name)) if results.is_adjusted else None
            return asdict(judge(results.raw(), name)) | {"adjusted": adjusted}

        other = verdicts(normalized) if both_ways else None
        self.claims.append({"claim": text, **verdicts(str), "rests_on": rests_on, "normalized": other})


def normalized(spec: str) -> str:
    """The planner with normalize=True. Other agents are left as they are."""
    if not spec.startswith(("nlu-mcts", "dmcts")):
        return spec
    return spec[:-1] + ", normalize=True)" if spec.endswith(")") else spec + "(normalize=True)"


def both_ways(specs: Sequence[str]) -> list[str]:
    return list(dict.fromkeys([*specs, *map(normalized, specs)]))


def finals(results: Results, labels: Sequence[str]) -> Finals:
    agents = {agent.label: agent for agent in results.agents}
    return {
        label: {
            seed: float(last_fifth(own).mean()) for seed, own in zip(agents[label].runs, results.judged(agents[label]))
        }
        for label in labels
    }
