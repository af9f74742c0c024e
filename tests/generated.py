"""Random tables and Gymnasium environments, made from a seed."""

import gymnasium
import numpy as np


def random_outcomes(seed, states=6, actions=3, whole=True):
    """outcomes[state][action] lists (probability, next state, reward, ends). States differ in their actions."""
    rng, outcomes = np.random.default_rng(seed), {}
    for state in range(states):
        legal = sorted(rng.choice(actions, rng.integers(2, actions + 1), replace=False).tolist())
        outcomes[state] = {action: [] for action in legal}
        for rows in outcomes[state].values():
            for p in rng.dirichlet(np.ones(rng.integers(1, 4))):
                reward = rng.integers(0, 3, 2) if whole else rng.uniform(0, 2, 2)
                following = int(rng.integers(states)) if rng.random() > 0.05 else states
                rows.append((float(p), following, tuple(map(float, reward)), following == states))
    return outcomes


def write_table(path, outcomes):
    lines = ["state,action,next_state,probability,a,b"]
    for state, actions in outcomes.items():
        for action, rows in actions.items():
            lines += [f"s{state},act{action},s{to},{p!r},{a!r},{b!r}" for p, to, (a, b), _ in rows]
    path.write_text("\n".join(lines) + "\n")
    return str(path)


class Seasons(gymnasium.Env):
    """Dynamics that change every `period` steps. The observation does not show the season."""

    objectives = ("a", "b")

    def __init__(self, seed=0, period=3, whole=True):
        rng = np.random.default_rng(seed)
        self.P = [self._season(rng, whole) for _ in range(3)]
        self.period = period
        self.observation_space, self.action_space = gymnasium.spaces.Discrete(4), gymnasium.spaces.Discrete(3)

    @staticmethod
    def _season(rng, whole):
        def rows():
            rewards = rng.integers(0, 3, (2, 2)) if whole else rng.uniform(0, 2, (2, 2))
            return [(p, int(rng.integers(4)), tuple(map(float, r))) for p, r in zip(rng.dirichlet([1, 1]), rewards)]

        return [[rows() for _ in range(3)] for _ in range(4)]

    def rows(self, t, state, action):
        return self.P[t // self.period % 3][state][action]

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.t = self.state = 0
        return 0, {}

    def step(self, action):
        rows = self.rows(self.t, self.state, action)
        _, self.state, reward = rows[int(self.np_random.random() >= rows[0][0])]
        self.t += 1
        return self.state, np.array(reward), False, False, {}

    def unrolled(self, horizon):
        """The same dynamics as outcomes over (timestep, state), for `exact.optimum_and_random`."""
        return {
            (t, s): {a: [(p, (t + 1, to), r, False) for p, to, r in self.rows(t, s, a)] for a in range(3)}
            for t in range(horizon)
            for s in range(4)
        }
