"""Slips in how a problem is stated: it can be solved as it stands, but the answer is to another question."""

import re
from collections.abc import Callable

import numpy as np

from ..utility.expression import identifier
from .cursor import POINTS
from .task import Task
from .world import Cautions, World

HIGHEST_RATE = 0.2  # a discount up to this is more likely a rate of interest than a factor
SAMPLED_STEPS = 200
_COSTS = {
    *("cost", "loss", "penalty", "penalties", "expense", "expenditure", "spend", "spending", "fee", "damage"),
    *("harm", "regret", "error", "risk", "delay", "latency", "downtime", "waste", "emission", "disutility"),
    *("death", "mortality", "casualties", "daly", "debt", "shortage", "tardiness", "makespan"),
    *("kosten", "coût", "coste", "costo", "custo"),
}
# Words that turn a cost into something good, as in "cost saved" or "profit and loss".
_GAINS = {
    *("saved", "saving", "avoided", "averted", "prevented", "reduction", "negative", "neg", "minus", "free"),
    *("profit", "gain", "benefit", "reward", "revenue", "income", "return", "earned", "adjusted", "effectiveness"),
}
Rewards = Callable[[], np.ndarray]  # [outcomes or steps, objectives]; it is called only if a name raises a doubt


def maximised_cost(task: Task, rewards: Rewards) -> Cautions:
    """Of a lone objective that is its own utility by default."""
    if len(task.objectives) > 1 or task.utility.text != "r[0]" or not _positive_costs(task, rewards):
        return {}
    (name,) = task.objectives
    typed = identifier(name) if identifier(name).isidentifier() else "(r[0])"
    return {
        "maximised cost": f"The objective '{name}' is being maximised, though it is named like a cost and its amounts "
        f'are positive. To minimise it, give --utility="-{typed}". If more of it is better, give '
        f'--utility="{typed}".'
    }


def costs_in_a_front(task: Task, rewards: Rewards) -> Cautions:
    """With no utility, a front takes more of every objective to be better."""
    names = _positive_costs(task, rewards)
    if not names:
        return {}
    return {
        "maximised cost": f"This front maximises every objective, also {' and '.join(map(repr, names))}. Write "
        "costs as negative amounts, or give --utility with --vary."
    }


def rate_as_discount(task: Task) -> Cautions:
    rate = task.discount
    if rate > HIGHEST_RATE or task.horizon == 1:
        return {}
    return {
        "discount": f"A discount of {rate:g} makes each step count for only {100 * rate:g}% of the one before. If "
        f"that was meant as a rate: a rate of {100 * rate:g}% is a discount of {1 / (1 + rate):.{_digits(rate)}f}."
    }


def sampled_rewards(world: World) -> np.ndarray:
    """[steps, objectives], of random play."""
    rng, rewards, episode = np.random.default_rng(0), [], 0
    situation = world.reset(episode)
    for _ in range(SAMPLED_STEPS):
        if situation.done:
            episode += 1
            situation = world.reset(episode)
        else:
            situation = world.step(int(rng.choice(situation.actions or POINTS)))
            rewards.append(situation.reward)
    return np.reshape(rewards, (-1, len(world.task.objectives)))


def _positive_costs(task: Task, rewards: Rewards) -> list[str]:
    """The objectives that are named like costs, and whose positive amounts outweigh their negative ones."""
    if not any(map(_is_named_like_a_cost, task.objectives)):
        return []
    totals = rewards().sum(axis=0)
    return [name for name, total in zip(task.objectives, totals) if total > 0 and _is_named_like_a_cost(name)]


def _is_named_like_a_cost(name: str) -> bool:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    forms = {form for word in words for form in (word, word.removesuffix("s"), word.removesuffix("es"))}
    is_cost = bool(forms & _COSTS) or any(re.fullmatch(r"(total|net|unit|op)costs?", word) for word in words)
    return is_cost and not forms & _GAINS


def _digits(rate: float) -> int:
    """Enough to tell the discount from 1."""
    return max(3, 1 - int(np.floor(np.log10(rate))))
