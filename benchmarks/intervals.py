"""How often the 95% intervals hold the truth, and how often equal agents are called different, in simulated studies.

    python benchmarks/intervals.py [evaluation] [pairs] [overall] [played] [--studies 2000]

A policy's episodes are drawn from the solver's exact distribution of its utility. `played` plays them instead,
in a tenth as many studies.
"""

import argparse
import functools
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from esrlab.envs import make, solve
from esrlab.envs.utility.criterion import Criterion, parse_criterion
from esrlab.experiments.reports import overall
from esrlab.experiments.reports.evaluated import evaluated, evaluated_pairs
from esrlab.trainers import train

SEEDS = (1, 2, 3, 5, 10)
Distribution = tuple[np.ndarray, np.ndarray]  # rising utilities, and their probabilities
Scores = Callable[[int], np.ndarray]  # draws [problems, that many seeds]


@functools.cache
def solved(problem: str, criterion: str) -> Distribution:
    with tempfile.TemporaryDirectory() as out:
        solve(make(problem), criterion=criterion, out=out)
        table = np.loadtxt(Path(out, "distribution.csv"), delimiter=",", skiprows=1, usecols=(0, 1), ndmin=2)
    probabilities, utilities = table[np.argsort(table[:, 1])].T
    return utilities, probabilities


def smooth(quantile_function: Callable[[np.ndarray], np.ndarray], points: int = 200_000) -> Distribution:
    return quantile_function((np.arange(points) + 0.5) / points), np.full(points, 1 / points)


def rare_loss(chance: float) -> Distribution:
    """A loss of 100, and otherwise a standard normal utility."""
    utilities, probabilities = smooth(ndtri)
    return np.append(-100, utilities), np.append(chance, probabilities * (1 - chance))


def distribution(name: str, criterion: str) -> Distribution:
    made_up = {
        "normal": lambda: smooth(ndtri),
        "lognormal losses": lambda: smooth(lambda share: -np.exp(-ndtri(share))),
        "Pareto(2.5) losses": lambda: smooth(lambda share: -(share**-0.4)),
        "a loss in 200": lambda: rare_loss(0.005),
        "a loss in 2,000": lambda: rare_loss(0.0005),
        "0 in 20%, else 1": lambda: (np.array([0.0, 1.0]), np.array([0.2, 0.8])),
    }
    return made_up[name]() if name in made_up else solved(name, criterion)


class Policy:
    """Turns luck, which is uniform on (0, 1), into utilities."""

    def __init__(self, name: str, criterion: str) -> None:
        self.criterion = parse_criterion(criterion)
        self.utilities, probabilities = distribution(name, criterion)
        self.edges = np.cumsum(probabilities)[:-1]
        self.truth = self.criterion.of(self.utilities, probabilities)
        self.episodes = max(1000, round(100 / self.criterion.alpha))
        values = [self.criterion.of(own) for own in self.play(np.random.default_rng(0).random((200, self.episodes)))]
        self.noise = float(np.std(values))  # of one seed's value

    def play(self, luck: np.ndarray) -> np.ndarray:
        return self.utilities[np.searchsorted(self.edges, luck)]


def holds(interval: Sequence[float] | None, truth: float) -> bool:
    rounding = 1e-9 * abs(truth)
    return interval is not None and interval[0] - rounding <= truth <= interval[1] + rounding


def evaluation_coverage(policy: Policy, seeds: int, studies: int, spread: float = 0) -> float:
    """Training shifts each seed's utilities by a normal amount, of `spread` times the evaluation's noise."""
    rng, covered = np.random.default_rng(seeds), 0
    for _ in range(studies):
        samples = policy.play(rng.random((seeds, policy.episodes))) + rng.normal(0, spread * policy.noise, (seeds, 1))
        covered += holds(evaluated(policy.criterion, list(samples)).interval, policy.truth)
    return covered / studies


def false_positives(policies: Sequence[Policy], seeds: int, studies: int, spread: float = 0) -> float:
    """The share of studies that call any pair different, where all are shifted to the same true value.

    Half of an agent's episodes have the luck that all share. The last agent plays only half as many.
    """
    rng, wrong = np.random.default_rng(seeds), 0
    for _ in range(studies):
        shared, samples = rng.random((seeds, policies[0].episodes)), {}
        for number, policy in enumerate(policies, 1):
            luck = np.where(rng.random(shared.shape) < 0.5, shared, rng.random(shared.shape))
            utilities = policy.play(luck) - policy.truth + rng.normal(0, spread * policy.noise, (seeds, 1))
            episodes = policy.episodes // 2 if number == len(policies) else policy.episodes
            samples[str(number)] = dict(enumerate(utilities[:, :episodes]))
        wrong += any(pair["better"] for pair in evaluated_pairs(policies[0].criterion, samples))
    return wrong / studies


def suite(kind: str, problems: int, rng: np.random.Generator) -> Scores:
    """An agent's scores on problems whose means are from 0.2 to 0.9, and whose spreads differ up to tenfold."""
    means, spreads = rng.uniform(0.2, 0.9, (problems, 1)), 0.02 * 10 ** rng.random((problems, 1))

    def draw(seeds: int) -> np.ndarray:
        noise = rng.normal(size=(problems, seeds))
        if kind == "seeds shared":
            noise = (noise + rng.normal(size=seeds)) / 2**0.5
        if kind == "skewed":
            return 1 - (1 - means) * np.exp(0.6 * noise) / 2
        if kind == "a run in 5 fails":
            return (means + 0.03 * noise) * np.where(rng.random(noise.shape) < 0.2, 0.2, 1)
        return means + spreads * noise

    return draw


def overall_coverage(kind: str, problems: int, seeds: int, studies: int) -> np.ndarray:
    """Of the interquartile mean, of the mean, and of the interquartile mean by a stratified percentile bootstrap."""
    rng, covered = np.random.default_rng([problems, seeds]), []
    for study in range(studies):
        if study % 50 == 0:
            draw = suite(kind, problems, rng)
            population = draw(20_000).ravel()
            middle, mean = float(overall.interquartile_mean(population)), float(population.mean())
        scores = list(draw(seeds))
        bootstrap = np.percentile(overall.interquartile_mean(overall.resampled(scores)), [2.5, 97.5])
        intervals = overall.interquartile_interval(scores)[1], overall.mean_interval(scores)[1], bootstrap
        covered.append(list(map(holds, intervals, (middle, mean, middle))))
    return np.mean(covered, axis=0)


def played_coverage(criterion: Criterion, seeds: int, studies: int) -> tuple[float, float, float]:
    """On `betting`: the solver's value, the mean of the studies' values, and the coverage."""
    with tempfile.TemporaryDirectory() as out:
        truth, found = solve(make("betting"), criterion=str(criterion), out=out).optimum, []
        agent = f"policy(file={str(Path(out, 'policy.csv'))!r})"
        for first in range(0, studies, 50):
            played = train("betting", agent, episodes=min(50, studies - first) * seeds * 1000, seed=first).utilities
            found += [evaluated(criterion, list(study)) for study in played.reshape(-1, seeds, 1000)]
    return truth, np.mean([each.value for each in found]), np.mean([holds(each.interval, truth) for each in found])


def show(columns: Sequence[str], seeds: Sequence[int], rows: Iterable[Sequence[object]]) -> None:
    print("\n| " + " | ".join([*columns, *(f"{count} seed{'s' * (count > 1)}" for count in seeds)]) + " |")
    print("|" + "---|" * len(columns) + "--:|" * len(seeds))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def percent(*shares: float) -> str:
    return " / ".join(f"{100 * share:.1f}" for share in shares)


EVALUATIONS = [  # the distribution, the criterion, and the spread between seeds
    ("betting", "cvar(0.2)", 0),
    ("betting", "cvar(0.2)", 1),
    ("betting", "cvar(0.2)", 5),
    ("betting", "cvar(0.5)", 0),
    ("betting", "mean", 0),
    ("betting", "quantile(0.2)", 0),
    ("fishwood", "cvar(0.3)", 0),
    ("fishwood", "mean", 0),
    ("normal", "cvar(0.02)", 0),
    ("normal", "quantile(0.1)", 0),
    ("normal", "quantile(0.1)", 5),
    ("lognormal losses", "cvar(0.1)", 0),
    ("lognormal losses", "quantile(0.1)", 0),
    ("Pareto(2.5) losses", "cvar(0.1)", 0),
    ("Pareto(2.5) losses", "mean", 0),
    ("a loss in 200", "cvar(0.1)", 0),
    ("a loss in 200", "mean", 0),
    ("a loss in 2,000", "mean", 0),
    ("0 in 20%, else 1", "cvar(0.2)", 0),
    ("0 in 20%, else 1", "quantile(0.2)", 0),
]
PAIRS = [
    (["betting"] * 2, "cvar(0.2)", 0),
    (["betting"] * 4, "cvar(0.2)", 0),
    (["betting"] * 4, "cvar(0.2)", 5),
    (["betting", "normal"], "cvar(0.2)", 0),
    (["betting", "normal"], "quantile(0.2)", 0),
    (["normal"] * 2, "quantile(0.1)", 0),
    (["Pareto(2.5) losses", "normal"], "cvar(0.1)", 0),
    (["a loss in 200", "normal"], "mean", 0),
]


def evaluation_rows(studies: int) -> Iterable[list[object]]:
    for name, criterion, spread in EVALUATIONS:
        policy = Policy(name, criterion)
        # One seed's interval speaks of its own policy, and knows nothing of the spread.
        cells = ["-" if spread and n == 1 else percent(evaluation_coverage(policy, n, studies, spread)) for n in SEEDS]
        yield [name, criterion, spread, *cells]


def pair_rows(studies: int) -> Iterable[list[object]]:
    for names, criterion, spread in PAIRS:
        policies = [Policy(name, criterion) for name in names]
        cells = [percent(false_positives(policies, seeds, studies, spread)) for seeds in SEEDS[2:]]
        yield [", ".join(names), criterion, spread, *cells]


def overall_rows(studies: int) -> Iterable[list[object]]:
    for kind in ("normal", "seeds shared", "skewed", "a run in 5 fails"):
        for problems in (2, 3, 5, 10):
            yield [kind, problems, *(percent(*overall_coverage(kind, problems, n, studies)) for n in SEEDS[1:])]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["evaluation", "pairs", "overall", "played"])
    parser.add_argument("--studies", type=int, default=2000)
    asked = parser.parse_args()
    if "evaluation" in asked.parts:
        print("\nCoverage of an evaluation's interval, in %")
        show(["Utilities", "Criterion", "Spread"], SEEDS, evaluation_rows(asked.studies))
    if "pairs" in asked.parts:
        print("\nStudies that call equal agents different, in %")
        show(["Agents", "Criterion", "Spread"], SEEDS[2:], pair_rows(asked.studies))
    if "overall" in asked.parts:
        print("\nCoverage across problems, in %: interquartile mean / mean / interquartile mean by a bootstrap")
        show(["Scores", "Problems"], SEEDS[1:], overall_rows(asked.studies))
    if "played" in asked.parts:
        truth, value, coverage = played_coverage(parse_criterion("cvar(0.2)"), 3, max(1, asked.studies // 10))
        print(f"\nPlayed on betting, 3 seeds: cvar(0.2) {value:.4f}, the solver's {truth:.6f}; coverage {coverage:.1%}")
