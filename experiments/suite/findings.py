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
    # A seed's noise is the root of their number times the mean's, and two seeds rarely differ by four times that.
    if np.ptp(scores) > APART + 4 * (found["noise"] or 0) * len(scores) ** 0.5:
        kinds = Counter(_verdict(problem, score, mean)[0] for score, mean in zip(scores, means))
        counts = "; ".join(f"in {count} it {kind}" for kind, count in kinds.most_common())
        sentence = f"Its seeds disagree, with scores from {scores.min():.2f} to {scores.max():.2f}"
        sentence += f": {counts}." if len(kinds) > 1 else "."
    else:
        verdict, evidence = _verdict(problem, found["score"], float(means.mean()))
        sentence = f"{verdict[0].upper()}{verdict[1:]}{evidence and ': '}{evidence}."
    if found["grid"] and found["score"] < NEAR_THE_BEST:
        sentence += f" It chose from a grid of {found['grid']:,} actions."
    return sentence


def _verdict(problem: SuiteProblem, score: float, mean: float) -> tuple[str, str]:
    """And its evidence. `mean` is the mean utility's share of the way from random play to the best mean."""
    if score >= NEAR_THE_BEST:
        return "comes close to the optimum", ""
    if problem.criterion.is_risk:
        return _verdict_on_risk(problem, score, mean)
    if score < -NEAR_THE_FLOOR:
        return f"does worse than {problem.probe.floor}", ""
    if score <= NEAR_THE_FLOOR:
        return f"does about as well as {problem.probe.floor}", f"it shows no sign of handling {problem.probe.ability}"
    return "gets part of the way", f"it closes {score:.0%} of the gap from {problem.probe.floor} to the optimum"


def _verdict_on_risk(problem: SuiteProblem, score: float, mean: float) -> tuple[str, str]:
    if mean >= NEAR_THE_BEST:
        of_mean = "its mean is near the best mean"
    elif mean > NEAR_THE_FLOOR:
        of_mean = f"its mean is {mean:.0%} of the way from random play's to the best mean"
    else:
        of_mean = f"its mean is {'about' if mean >= -NEAR_THE_FLOOR else 'below'} random play's"
    worst = f"its worst {problem.criterion.alpha:.0%} of episodes are"
    if score > RISKY:
        verdict = "avoids risk, but gains nothing" if mean <= NEAR_THE_FLOOR else "gets part of the way"
        return verdict, f"{worst} better than {problem.probe.floor}'s but short of the optimum, and {of_mean}"
    how = "worse than" if score < -RISKY else "about as bad as"
    evidence = f"{of_mean}, and {worst} {how} {problem.probe.floor}'s"
    if mean >= NEAR_THE_BEST:
        return "takes the risk-neutral shortcut", evidence
    return "shows no gain over random play" if mean <= NEAR_THE_FLOOR else "reaches neither aim", evidence
