"""What the episodes themselves show to be amiss with a study."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...core.output.tables import figure
from ...envs.utility.criterion import Criterion
from ...trainers.records import UTILITY, final_count
from ..studies.record import Levels
from ..studies.results import Results, last_fifth
from . import inference, risk

UNEVEN = 0.03  # of the budget of steps
ROUNDED = 0.01  # a given optimum may be off by this share of its distance from the random level
CLEARLY = 3.3  # standard errors: a chance of 1 in 2,000
FEWEST = 30  # episodes, for a standard error to be trusted

Samples = Mapping[str, Sequence[np.ndarray] | np.ndarray]  # by label: each seed's utilities


def of_study(results: Results) -> list[str]:
    agents, criterion = [agent for agent in results.agents if agent.runs], results.criterion
    finals = {agent.label: [rows[:, UTILITY] for rows in results.final_rows(agent)] for agent in agents}
    played = finals if results.is_evaluated else {agent.label: agent.utilities for agent in agents}
    if results.is_evaluated:
        ranked = {agent.label: list(results.judged_evaluations(agent).values()) for agent in agents}
    else:
        ranked = {agent.label: list(map(last_fifth, results.judged(agent))) for agent in agents}
    return [
        *_thin_tail(results, [len(sample) for own in finals.values() for sample in own]),
        *above_the_optimum(played, results.record.levels or Levels(), criterion),
        *above_the_optimum(ranked, results.levels, criterion) * results.levels.is_given,
        *_short_of_the_steps(results),
    ]


def _thin_tail(results: Results, counts: list[int]) -> list[str]:
    record = results.record
    flag = "--steps" if record.steps else "--seconds" if record.seconds else "--episodes"
    if results.is_evaluated:
        flag = "--eval-episodes"
    elif flag == "--episodes" and record.episodes:
        counts = [final_count(record.episodes)]  # known before any run has finished
    found = risk.thin_tail(results.criterion, min(counts)) if counts else []
    return [caution.replace("--episodes", flag) for caution in found]


def above_the_optimum(utilities: Samples, levels: Levels, criterion: Criterion) -> list[str]:
    """The last net: whatever the cause, this cannot be."""
    if levels.is_given:
        return _above_the_given_optimum(utilities, levels, criterion)
    if levels.optimum is None or levels.random is None or not utilities or criterion.is_risk:
        return []
    pooled = {
        label: (np.concatenate(list(own)), np.concatenate(list(map(last_fifth, own))))
        for label, own in utilities.items()
    }
    lowest = levels.lowest
    limit = levels.bounds[1] if levels.bounds and not levels.exact else levels.optimum + (levels.accuracy or 0)
    if lowest is None:
        lowest = min(2 * levels.random - levels.optimum, *(float(whole.min()) for whole, _ in pooled.values()))
    return [
        f"{label} does better than the optimum, {figure(levels.optimum)}, by more than luck explains. Either it "
        "uses what an agent should not know, or the environment does not follow the table that was solved."
        for label, parts in pooled.items()
        if any(inference.beats_optimum(part, limit, lowest, levels.highest) for part in parts)
    ]


def _above_the_given_optimum(utilities: Samples, levels: Levels, criterion: Criterion) -> list[str]:
    """The seeds are pooled: to draw one of their policies is a policy too, and a large sample has little bias."""
    assert levels.optimum is not None
    limit = levels.optimum + ROUNDED * abs(levels.optimum - (levels.random or 0))
    found = []
    for label, own in utilities.items():
        values = criterion.pseudo_values(np.concatenate(list(own)))
        unit = float(np.abs(values).max()) or 1.0  # squares of very large utilities would overflow
        error = unit * float(np.std(values / unit)) / len(values) ** 0.5
        if criterion.tail * len(values) >= FEWEST and values.mean() - CLEARLY * error > limit:
            found.append(
                f"{label} does better than the given optimum, {figure(levels.optimum)}, by more than luck explains, so "
                f"scores pass 1. Check that --optimum is the best {criterion.title} of this utility, horizon and "
                "discount, and that the agent uses nothing that it should not know."
            )
    return found


def _short_of_the_steps(results: Results) -> list[str]:
    if not (budget := results.record.steps):
        return []
    least = {agent.label: min(agent.total_steps) for agent in results.agents if agent.runs}
    short = [f"{label} after as few as {steps:,}" for label, steps in least.items() if steps < (1 - UNEVEN) * budget]
    if not short:
        return []
    return [f"Not every run had its {budget:,} steps, as another limit came first. It stopped {', '.join(short)}."]


def overshoot_notes(results: Results) -> list[str]:
    if not (budget := results.record.steps):
        return []
    excess = {agent.label: max(agent.total_steps) / budget - 1 for agent in results.agents if agent.runs}
    over = [f"{label} by up to {share:.0%}" for label, share in excess.items() if share > UNEVEN]
    if not over:
        return []
    return [
        f"Runs went past their {budget:,} steps: {', '.join(over)}. The execution under way is finished, and the last "
        "episode is played out with no more learning. A larger --steps makes that matter less."
    ]
