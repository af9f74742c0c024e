"""Small random problems in `Fraction`s, a brute-force solver for them, and the forms in which users bring them."""

import functools
import math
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


class Problem:
    """`outcomes[state][action]` lists (probability, next state, reward, ends). States differ in their actions."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.horizon, self.discount = int(rng.integers(2, 5)), Fraction(rng.choice(["1", "1", "0.5", "0.9"]))
        self.text, self.utility = list(UTILITIES.items())[seed % len(UTILITIES)]
        self.start = {0: Fraction(1)} if seed % 2 else {0: Fraction("0.7"), 1: Fraction("0.3")}

        def rows():
            chances = [["1"], ["0.5", "0.5"], ["0.1", "0.2", "0.7"]][rng.integers(3)]
            rewards = [
                tuple(Fraction(rng.choice(["0", "0.1", "0.1", "0.2", "-0.3", "0.7"])) for _ in "ab") for _ in chances
            ]
            return [(Fraction(p), int(rng.integers(STATES)), r, rng.random() < 0.15) for p, r in zip(chances, rewards)]

        legal = [
            sorted(rng.choice(ACTIONS, rng.integers(1, ACTIONS + 1), replace=False).tolist()) for _ in range(STATES)
        ]
        self.outcomes = {state: {action: rows() for action in actions} for state, actions in enumerate(legal)}

    def levels(self, start):
        """The optimum, the random level, and the utility of every return that can occur."""
        utilities = {}

        @functools.cache
        def value(t, state, accrued, best):
            if t == self.horizon or state is None:
                return utilities.setdefault(tuple(map(float, accrued)), self.utility(*accrued))
            weight, values = self.discount**t, []
            for rows in self.outcomes[state].values():
                after = [
                    (p, None if ends else to, tuple(a + weight * x for a, x in zip(accrued, r)))
                    for p, to, r, ends in rows
                ]
                values.append(sum(p * value(t + 1, to, total, best) for p, to, total in after))
            return max(values) if best else sum(values) / len(values)

        optimum, random = (sum(p * value(0, s, (0, 0), best) for s, p in start.items()) for best in (True, False))
        return float(optimum), float(random), utilities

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
