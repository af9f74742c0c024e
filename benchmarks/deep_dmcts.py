"""What `deep-dmcts` costs: its CPU time for a step as a share of plain PyTorch's, and a suite run's memory."""

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from contender import Contender, Sample, race
from rows import Row, ratio_row

from esrlab.agents import DeepDmcts
from esrlab.envs.utility.criterion import parse_criterion
from esrlab.experiments.suite.problems import EVALUATIONS, FULL, PROBES, SEEDS, chosen_problems
from esrlab.trainers import train

TIMED, LARGEST = ("guarded-maze", "mean-reversion"), ("betting", "fair-taxi")
SHARED = [
    "hidden",
    "heads",
    "prior",
    "lr",
    "epsilon",
    "exploration",
    "repeat",
    "batch",
    "train_every",
    "target_every",
    "warmup",
    "gap",
]


def run(seed: int, problem: str, steps: int, evaluations: int = 0, eval_episodes: int | None = None) -> Sample:
    """Through the real trainer, with logging and checkpoints on."""
    budget = {"steps": steps, "n_exec": 0, "evaluations": evaluations, "eval_episodes": eval_episodes}
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        result = train(problem, DeepDmcts, criterion=PROBES[problem].criterion, seed=seed, out=folder, **budget)
        return time.process_time() - started, result.steps, result.utilities.mean()


def megabytes(field: str) -> float:
    [line] = (line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(field))
    return int(line.split()[1]) * 1024 / 1e6


def footprint(seed: int, problem: str, eval_episodes: int) -> Sample:
    """Megabytes: after this file's imports, with compiled code loaded by a tiny run, and at a full run's peak."""
    imported = megabytes("VmRSS")
    run(seed, problem, 500)
    loaded = megabytes("VmRSS")
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far, which may be the compiler's
    run(seed, problem, PROBES[problem].steps, EVALUATIONS, eval_episodes)
    return imported, loaded, megabytes("VmHWM")


def speed(steps: int, repeats: int) -> Iterator[Row]:
    for problem in TIMED:
        agent = train(problem, DeepDmcts, episodes=1).agent
        options, alpha = (
            {name: getattr(agent, name) for name in SHARED},
            parse_criterion(PROBES[problem].criterion).alpha,
        )
        ours = Contender("deep_dmcts:run", problem=problem, steps=steps)
        plain = Contender("plain_deep_dmcts:run", problem=problem, steps=steps, alpha=alpha, options=options)
        found = race([ours, plain], repeats)
        yield ratio_row(f"`{problem}`, steps", "plain PyTorch", "at most 0.5× its time", *found, of_time=True)


def memory() -> Iterator[Row]:
    for problem in chosen_problems(LARGEST, FULL):
        contender = Contender("deep_dmcts:footprint", problem=problem.name, eval_episodes=problem.eval_episodes(SEEDS))
        with contender.started():
            imported, loaded, peak = contender.run(0)
        found = f"{peak - imported:.0f} MB, of which a tiny run takes {loaded - imported:.0f}"
        yield [f"`{problem.name}`, {problem.steps:,} steps", f"the imports' {imported:.0f} MB", "at most 300 MB", found]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=6000, help="of each timed run")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", choices=("speed", "memory"))
    given = parser.parse_args()
    groups = {"speed": speed(given.steps, given.repeats), "memory": memory()}
    print("| Work | Against | Target | Median (range) | Per second, ours / theirs | Mean utility, ours / theirs |")
    print("|---" * 6 + "|")
    for name in [given.only] if given.only else groups:
        for row in groups[name]:
            print(f"| {' | '.join(row + [''] * (6 - len(row)))} |", flush=True)


if __name__ == "__main__":
    main()
