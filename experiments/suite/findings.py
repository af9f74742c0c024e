"""A sentence on what each score means. It rests on the last evaluation's figures, and claims no cause."""

from collections import Counter

import numpy as np

from .problems import SuiteProblem
from .schema import AgentScore

NEAR_THE_BEST, NEAR_THE_FLOOR = 0.9, 0.1  # as scores, and as shares of the way to the best mean
RISKY = 0.25  # the highest score that counts as keeping the risk
APART = 0.4  # between two seeds' scores, beyond their noise


def finding(problem: SuiteProblem, found: AgentScore) -> str:
    if found["status"] == "not taken":
        return f"Not taken, so it counts 0. {found['reason']}"
    if found["score"] is None:
        return "A run failed, so there is no score."
    scores = problem.score(np.array(found["per_seed"]))
    means = problem.share_of_best_mean(np.array(found["mean_per_seed"]))
    noise = found["noise"] or 0
    seeds_noise = noise * len(scores) ** 0.5
    kinds = Counter(_verdict(problem, score, mean, seeds_noise)[0] for score, mean in zip(scores, means))
    if len(kinds) > 1 and np.ptp(scores) > APART + 4 * seeds_noise:
        counts = "; ".join(f"in {count} it {kind}" for kind, count in kinds.most_common())
        sentence = f"Its seeds disagree, with scores from {scores.min():.2f} to {scores.max():.2f}: {counts}."
    else:
        verdict, evidence = _verdict(problem, found["score"], float(means.mean()), noise)
        sentence = f"{verdict[0].upper()}{verdict[1:]}{evidence and ': '}{evidence}."
    if found["grid"] and found["score"] < NEAR_THE_BEST:
        sentence += f" It chose from a grid of {found['grid']:,} actions."
    return sentence


def _verdict(problem: SuiteProblem, score: float, mean: float, noise: float) -> tuple[str, str]:
    """And its evidence. `mean` is the mean utility's share of the way from random play to the best mean."""
    if score >= NEAR_THE_BEST:
        return "comes close to the optimum", ""
    floor, from_floor = problem.probe.floor, max(NEAR_THE_FLOOR, 3 * noise)
    if problem.criterion.is_risk:
        return _verdict_on_risk(problem, score, mean, max(RISKY, from_floor))
    if score < -from_floor:
        return f"does worse than {floor}", ""
    if score <= from_floor:
        return f"shows no clear gain over {floor}", f"there is no sign that it handles {problem.probe.ability}"
    return "gets part of the way", f"it closes {score:.0%} of the gap from {floor} to the optimum"


def _verdict_on_risk(problem: SuiteProblem, score: float, mean: float, from_floor: float) -> tuple[str, str]:
    if mean >= NEAR_THE_BEST:
        of_mean = "its mean is near the best mean"
    elif mean > NEAR_THE_FLOOR:
        of_mean = f"its mean is {int(100 * mean)}% of the way from random play's to the best"
    else:
        of_mean = f"its mean is {'about' if mean >= -NEAR_THE_FLOOR else 'below'} random play's"
    worst, floors = f"its worst {problem.criterion.alpha:.0%} of episodes are", f"{problem.probe.floor}'s"
    if score > from_floor:
        verdict = "is cautious, at a cost to its mean" if mean <= NEAR_THE_FLOOR else "gets part of the way"
        return verdict, f"{worst} better than {floors} but short of the optimum, and {of_mean}"
    evidence = f"{of_mean}, and {worst} {'worse than' if score < -from_floor else 'about as bad as'} {floors}"
    if mean >= NEAR_THE_BEST:
        return "takes the risk-neutral shortcut", evidence
    return "finds neither the safe policy nor the best mean", evidence
