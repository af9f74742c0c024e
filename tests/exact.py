"""Plain, independent dynamic programming that the tests hold the product to."""

import functools
from collections import defaultdict

import numpy as np

from esrlab.envs import Situation
from esrlab.envs.dynamics.world import view_of_state


def optimum_and_random(outcomes, start, utility, horizon, objectives, discount=1.0):
    """`outcomes[state][action]` lists (probability, next state, reward, ends)."""

    @functools.cache
    def value(t, state, accrued, combine):
        if t == horizon or not outcomes.get(state):
            return utility(accrued)
        values = []
        for rows in outcomes[state].values():
            total = 0.0
            for p, following, reward, ends in rows:
                after = tuple(a + discount**t * r for a, r in zip(accrued, np.atleast_1d(reward)))
                total += p * (utility(after) if ends else value(t + 1, following, after, combine))
            values.append(total)
        return combine(values)

    return tuple(value(0, start, (0.0,) * objectives, combine) for combine in (max, np.mean))


def policy_value(env, agent):
    """The exact expected utility of a policy that depends only on the situation, with no further search."""
    return sum(p * utility for utility, p in policy_outcomes(env, agent).items())


def criterion_of(outcomes, kind, alpha=1.0, weight=None):
    """`outcomes` maps utilities to chances."""
    if kind == "mean-cvar":
        return weight * criterion_of(outcomes, "cvar", alpha) + (1 - weight) * criterion_of(outcomes, "mean")
    total, left = 0.0, alpha
    for utility, p in sorted(outcomes.items()):
        total, left = total + utility * min(p, left), left - p
        if left < 1e-12:
            break
    return utility if kind == "quantile" else total / alpha


def policy_outcomes(env, agent):
    table, task, found = env.source.transitions(), env.task, defaultdict(float)
    zeros = np.zeros(len(task.objectives))
    layer = {(state, tuple(zeros)): p for state, p in enumerate(table.start) if p}
    for t in range(task.horizon):
        following = defaultdict(float)
        for (state, accrued), p in layer.items():
            observation, actions = view_of_state(table, state)
            action = agent.act(Situation(observation, t, np.array(accrued), zeros, actions, False))
            choice = table.first_choice[state] + actions.index(action)
            for row in range(*table.first_outcome[choice : choice + 2]):
                after = np.round(accrued + task.discount**t * table.reward[row], 12)
                if table.ends[row] or t + 1 == task.horizon:
                    found[task.utility(after)] += p * table.probability[row]
                else:
                    following[table.next_state[row], tuple(after)] += p * table.probability[row]
        layer = following
    return found
