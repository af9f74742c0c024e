"""NLU-MCTS and DMCTS in plain Python, with no esrlab code. Tests and benchmarks hold the compiled ones to these."""

import math
import random

import numpy as np


class Fishwood:
    start, actions, horizon = 1, (0, 1), 13

    @staticmethod
    def step(state, action, rng):
        if state == 0:
            return action, (int(rng.random() < 0.25), 0)
        return action, (0, int(rng.random() < 0.65))

    @staticmethod
    def utility(accrued):
        return min(accrued[0], accrued[1] // 2)


class Chance:
    def __init__(self):
        self.total, self.visits, self.outcomes = 0.0, 0, {}


class NluMcts:
    """A decision node is a dict from action to chance node."""

    def __init__(self, problem, seed):
        self.problem, self.rng, self.start = problem, random.Random(seed), {}

    def new_chance(self):
        return Chance()

    def select(self, node):
        log_visits = math.log(sum(chance.visits for chance in node.values()))
        return self.best(node, lambda c: c.total / c.visits + math.sqrt(2 * log_visits / c.visits))

    def update(self, chance, utility):
        chance.total += utility
        chance.visits += 1

    def best(self, node, score):
        return max(node, key=lambda action: (score(node[action]), self.rng.random()))

    def execute(self, node, state, t, accrued):
        path, problem = [], self.problem
        for _ in range(t, problem.horizon):
            chance = None
            if node is None:
                action = self.rng.choice(problem.actions)
            elif len(node) < len(problem.actions):
                action = self.rng.choice([a for a in problem.actions if a not in node])
                node[action] = self.new_chance()
                path.append(node[action])
            else:
                action = self.select(node)
                chance = node[action]
                path.append(chance)
            state, reward = problem.step(state, action, self.rng)
            accrued = tuple(a + r for a, r in zip(accrued, reward))
            node = chance.outcomes.setdefault((state, reward), {}) if chance else None
        utility = problem.utility(accrued)
        for chance in path:
            self.update(chance, utility)

    def episode(self, n_exec):
        node, state, accrued = self.start, self.problem.start, (0, 0)
        for t in range(self.problem.horizon):
            for _ in range(n_exec):
                self.execute(node, state, t, accrued)
            action = self.best(node, lambda c: c.total / c.visits)
            state, reward = self.problem.step(state, action, self.rng)
            accrued = tuple(a + r for a, r in zip(accrued, reward))
            node = node[action].outcomes.setdefault((state, reward), {})
        return self.problem.utility(accrued)


class Dmcts(NluMcts):
    replicates = 100

    def __init__(self, problem, seed):
        super().__init__(problem, seed)
        self.coins = np.random.default_rng(seed)

    def new_chance(self):
        chance = Chance()
        chance.alpha, chance.beta = np.ones(self.replicates), np.ones(self.replicates)
        return chance

    def select(self, node):
        def draw(chance):
            j = self.rng.randrange(self.replicates)
            return chance.alpha[j] / chance.beta[j]

        return self.best(node, draw)

    def update(self, chance, utility):
        super().update(chance, utility)
        heads = self.coins.random(self.replicates) < 0.5
        chance.alpha += heads * utility
        chance.beta += heads
