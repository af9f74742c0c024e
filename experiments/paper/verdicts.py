"""The rules that turn measurements into a verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...core.output.tables import Interval, figure
from ..reports.inference import MIN_SEEDS, interval, pairwise

REPLICATED, NOT_REPLICATED, INCONCLUSIVE = "replicated", "not replicated", "inconclusive"
Finals = Mapping[str, Mapping[int, float]]  # label, then seed


@dataclass(frozen=True)
class Verdict:
    verdict: str
    evidence: str
    rule: str


def overall(verdicts: Sequence[str]) -> str:
    """A claim of several parts falls with any one, and stands only with all."""
    return NOT_REPLICATED if NOT_REPLICATED in verdicts else INCONCLUSIVE if INCONCLUSIVE in verdicts else REPLICATED


def _too_few(rule: str) -> Verdict:
    return Verdict(INCONCLUSIVE, f"Fewer than {MIN_SEEDS} seeds finished.", rule)


def ahead(finals: Finals, orders: Sequence[tuple[str, str]]) -> Verdict:
    """In each (first, second), the first has the higher final utility. Holm's family is all pairs of `finals`."""
    rule = (
        "replicated if every paired difference in final utility is above 0 by its Holm-corrected 95% interval; "
        "not replicated if any is below 0 by it; otherwise inconclusive."
    )
    pairs: dict[Any, Any] = {frozenset(pair["agents"]): pair for pair in pairwise(finals)}
    verdicts, evidence = [], []
    for first, second in orders:
        pair = pairs.get(frozenset((first, second)))
        if pair is None or pair["p_holm"] is None:
            return _too_few(rule)
        sign = 1 if pair["agents"][0] == first else -1
        bounds = Interval(*sorted(sign * end for end in pair["holm_interval"] or ()))
        verdicts.append({first: REPLICATED, second: NOT_REPLICATED, None: INCONCLUSIVE}[pair["better"]])
        evidence.append(f"{first} - {second} = {figure(sign * pair['difference'])} {figure(bounds)}")
    return Verdict(overall(verdicts), "; ".join(evidence) + ".", rule)


def within(samples: Mapping[str, Sequence[float]], what: str, low: float | None, high: float | None) -> Verdict:
    """Each sample, one value per seed, has its mean between the bounds."""
    where = f"at least {low:g}" if high is None else f"at most {high:g}" if low is None else f"from {low:g} to {high:g}"
    rule = (
        f"{what} must be {where}. Replicated if every 95% interval over seeds lies inside that; "
        "not replicated if any lies wholly outside; otherwise inconclusive."
    )
    floor, ceiling = -float("inf") if low is None else low, float("inf") if high is None else high
    verdicts, evidence = [], []
    for name, values in samples.items():
        bounds = interval(values)
        if bounds is None or len(values) < MIN_SEEDS:
            return _too_few(rule)
        inside, outside = floor <= bounds[0] and bounds[1] <= ceiling, bounds[1] < floor or bounds[0] > ceiling
        verdicts.append(REPLICATED if inside else NOT_REPLICATED if outside else INCONCLUSIVE)
        evidence.append(f"{name}: {figure(sum(bounds) / 2)} {figure(Interval(*bounds))}")
    return Verdict(overall(verdicts), "; ".join(evidence) + ".", rule)
