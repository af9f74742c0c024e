"""Small random problems in `Fraction`s, a brute-force solver for them, and the forms in which users bring them."""

import csv
import functools
import io
import math
from collections import defaultdict
from fractions import Fraction
from pathlib import Path

import gymnasium
import numpy as np
from gymnasium import spaces, wrappers

STATES, ACTIONS = 4, 3
UTILITIES = {
    "a if b <= 0.3 else -1": lambda a, b: a if b <= Fraction("0.3") else -1,
    "floor(10 * a) - ceil(b / 0.3)": lambda a, b: math.floor(10 * a) - math.ceil(b / Fraction("0.3")),
    "a // 0.1 + (b % 0.2 == 0)": lambda a, b: a // Fraction("0.1") + (b % Fraction("0.2") == 0),
    "(a == b) + (a - b >= 0.1)": lambda a, b: (a == b) + (a - b >= Fraction("0.1")),
    "2 * a - 0.7 * b": lambda a, b: 2 * a - Fraction("0.7") * b,
}
HARD_UTILITIES = {
    "10 ^ (10 * floor(2 * a)) + b": lambda a, b: Fraction(10) ** (10 * math.floor(2 * a)) + b,
    "1e20 if a >= 0.9 else b": lambda a, b: 10**20 if a >= Fraction("0.9") else b,
    "-1e12 if b < 0 else a / 1e8": lambda a, b: -(10**12) if b < 0 else a / 10**8,
    "-exp(-25 * a)": lambda a, b: -Fraction(math.exp(-25 * a)),
    "1 / (a - 0.31415)": lambda a, b: 1 / (a - Fraction("0.31415")),
    "b - (a - 0.27183) ^ -2": lambda a, b: b - (a - Fraction("0.27183")) ** -2,
    "(a == b) + (a == 0.3) / 2": lambda a, b: (a == b) + Fraction(a == Fraction("0.3"), 2),
    "1e10 * a + b / 10": lambda a, b: 10**10 * a + b / 10,
}


def value_of(outcomes, name, alpha, weight=None):
    """A criterion's, where `outcomes` maps utilities to probabilities."""
    if name == "mean-cvar":
        return weight * value_of(outcomes, "cvar", alpha) + (1 - weight) * value_of(outcomes, "mean", 1)
    total, left = 0, alpha
    for utility, p in sorted(outcomes.items()):
        total, left = total + utility * min(p, left), left - p
        if left <= 0:
            return utility if name == "quantile" else total / alpha


class Problem:
    """`outcomes[state][action]` lists (probability, next state, reward, ends). States differ in their actions."""

    def __init__(self, seed, utilities=UTILITIES, rare=None):
        """`rare` is the probability of some outcomes."""
        rng = np.random.default_rng(seed)
        self.horizon, self.discount = int(rng.integers(2, 5)), Fraction(rng.choice(["1", "1", "0.5", "0.9"]))
        self.text, self.utility = list(utilities.items())[seed % len(utilities)]
        self.start = {0: Fraction(1)} if seed % 2 else {0: Fraction("0.7"), 1: Fraction("0.3")}

        def rows():
            chances = [["1"], ["0.5", "0.5"], ["0.1", "0.2", "0.7"]][rng.integers(3)]
            if rare and len(chances) == 3:
                chances = [rare, "0.3", Fraction("0.7") - rare]
            rewards = [
                tuple(Fraction(rng.choice(["0", "0.1", "0.1", "0.2", "-0.3", "0.7"])) for _ in "ab") for _ in chances
            ]
            return [(Fraction(p), int(rng.integers(STATES)), r, rng.random() < 0.15) for p, r in zip(chances, rewards)]

        legal = [
            sorted(rng.choice(ACTIONS, rng.integers(1, ACTIONS + 1), replace=False).tolist()) for _ in range(STATES)
        ]
        self.outcomes = {state: {action: rows() for action in actions} for state, actions in enumerate(legal)}

    def expected(self, payoff, start, best):
        """The most that the payoff of the return can be expected to be, or its expectation when acting at random."""

        @functools.cache
        def value(t, state, accrued):
            if t == self.horizon or state is None:
                return payoff(accrued)
            values = [
                sum(p * value(t + 1, to, total) for p, to, total in self.after(t, accrued, rows))
                for rows in self.outcomes[state].values()
            ]
            return max(values) if best else sum(values) / len(values)

        return sum(p * value(0, state, (Fraction(0), Fraction(0))) for state, p in start.items())

    def after(self, t, accrued, rows):
        for p, to, reward, ends in rows:
            yield p, None if ends else to, tuple(a + self.discount**t * x for a, x in zip(accrued, reward))

    def levels(self, start):
        """The optimum, the random level, and the utility of every return that can occur."""
        utilities = {}

        def payoff(accrued):
            return utilities.setdefault(tuple(map(float, accrued)), self.utility(*accrued))

        return float(self.expected(payoff, start, True)), float(self.expected(payoff, start, False)), utilities

    def level(self, name, alpha, weight=None, best=True):
        """A criterion's optimum from state 0, or its value when acting at random. Every threshold is tried."""
        utility = functools.cache(lambda accrued: self.utility(*accrued))

        def expected(payoff):
            return self.expected(lambda accrued: payoff(utility(accrued)), {0: 1}, best)

        if name == "mean":
            return expected(lambda u: u)
        thresholds = sorted(set(self.levels({0: 1})[2].values()), reverse=True)
        if name == "cvar":
            return max(b + expected(lambda u, b=b: min(u - b, 0)) / alpha for b in thresholds)
        if name == "mean-cvar":
            return max(
                expected(lambda u, b=b: weight * (b + min(u - b, 0) / alpha) + (1 - weight) * u) for b in thresholds
            )
        return next(b for b in thresholds if expected(lambda u, b=b: u >= b) > 1 - alpha)

    def outcomes_under(self, policy_csv):
        """The probability of each utility, when the text of a policy's file is followed from state 0."""
        rules, found = list(csv.DictReader(io.StringIO(policy_csv))), defaultdict(Fraction)
        layer = {(0, (Fraction(0), Fraction(0))): Fraction(1)}
        for t in range(self.horizon):
            following = defaultdict(Fraction)
            for (state, accrued), p in layer.items():
                rule = next(rule for rule in rules if rule["state"] == f"s{state}" and _fits(rule, t, *accrued))
                for q, to, total in self.after(t, accrued, self.outcomes[state][int(rule["action"][3:])]):
                    if to is None or t + 1 == self.horizon:
                        found[self.utility(*total)] += p * q
                    else:
                        following[to, total] += p * q
            layer = following
        return found

    def a_first_reward(self):
        """An amount that the first step can pay."""
        _, _, reward, _ = next(iter(self.outcomes[0].values()))[0]
        return reward[0]

    def as_table(self):
        """A table has one start, state 0."""
        lines = [
            f"s{state},act{action},{'end' if ends else f's{to}'},{float(p)},{float(a)},{float(b)}"
            for state, actions in self.outcomes.items()
            for action, rows in actions.items()
            for p, to, (a, b), ends in rows
        ]
        Path("t.csv").write_text("\n".join(["state,action,next_state,probability,a,b", *lines]))
        return "t.csv"


def _fits(rule, t, a, b):
    if not int(rule.get("first timestep") or 0) <= t <= int(rule.get("last timestep") or t):
        return False
    for heading, cell in rule.items():
        axis, _, end = heading.removeprefix("'").rpartition(" ")
        if cell and end in ("from", "below"):
            weights = [Fraction(str(eval(axis, {"a": x, "b": y}))) for x, y in ((1, 0), (0, 1))]
            if (weights[0] * a + weights[1] * b >= Fraction(cell)) != (end == "from"):
                return False
    return True


class Published(gymnasium.Env):
    """It raises on an illegal action. Its steps follow `dynamics`, whatever a test puts in place of `P`."""

    objectives = ("a", "b")

    def __init__(self, problem, dtype=np.float64):
        self.observation_space, self.action_space = spaces.Discrete(STATES), spaces.Discrete(ACTIONS)
        self.initial_state_distrib = np.array([float(problem.start.get(state, 0)) for state in range(STATES)])
        self.P = self.dynamics = {
            state: {a: [(float(p), to, np.array(r, dtype), ends) for p, to, r, ends in rows] for a, rows in own.items()}
            for state, own in problem.outcomes.items()
        }

    def mask(self):
        return [action in self.P[self.s] for action in range(ACTIONS)]

    def info(self):
        return {"action_mask": self.mask()}

    def draw(self, chances):
        left = self.np_random.random()
        return next((i for i, p in enumerate(chances) if (left := left - p) < 0), 0)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.s = self.draw(self.initial_state_distrib)
        return self.s, self.info()

    def step(self, action):
        rows = self.dynamics[self.s][action]
        _, self.s, reward, ends = rows[self.draw([row[0] for row in rows])]
        return self.s, reward, ends, False, self.info()


class ByMethod(Published):
    action_masks = Published.mask

    def info(self):
        return {}


class InObservation(gymnasium.ObservationWrapper):
    """Takes the mask out of `info`, and puts it in the observation."""

    def __init__(self, env):
        super().__init__(env)
        self.unwrapped.info = dict
        self.observation_space = spaces.Dict(state=env.observation_space, action_mask=spaces.MultiBinary(ACTIONS))

    def observation(self, state):
        return {
            "state": state,
            "action_mask": np.array([a in self.unwrapped.P[state] for a in range(ACTIONS)], np.int8),
        }


FAITHFUL = {
    "table": Problem.as_table,
    "P": Published,
    "float32, masked by a method": lambda problem: wrappers.FlattenObservation(ByMethod(problem, np.float32)),
    "masked in the observation": lambda problem: InObservation(Published(problem)),
}
