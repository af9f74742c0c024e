"""The adjusted utility has the raw one's mean: shown by listing every episode."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from generated import random_outcomes, write_table

from esrlab.envs import make
from esrlab.envs.solver.control_variate import ControlVariate
from esrlab.envs.solver.exact import graph
from esrlab.envs.solver.methods import answer_of
from esrlab.envs.solver.model import Model
from esrlab.envs.solver.values import values_of
from esrlab.envs.utility.criterion import MEAN


def episodes(table, task, probabilities_of, noise, t, state, accrued):
    """Each one's chance, trail and return. Noise is one standard deviation up or down."""
    for choice, chance in probabilities_of(t, state, accrued):
        for row, sign in itertools.product(range(*table.first_outcome[choice : choice + 2]), noise):
            reward = table.reward[row] + sign * table.noise
            after, p = accrued + task.weights[t] * reward, chance * table.probability[row] / len(noise)
            step = [t, state, table.action[choice], row if table.noise else -1, *reward]
            if table.ends[row] or t + 1 == task.horizon:
                yield p, [step], after
            else:
                for q, rest, final in episodes(
                    table, task, probabilities_of, noise, t + 1, table.next_state[row], after
                ):
                    yield p * q, [step, *rest], final


@pytest.mark.parametrize("values_are", ["exact", "wrong", "from a grid", "guessed", "noisy"])
@pytest.mark.parametrize(
    "seed, utility, discount",
    [(0, "min(a, b)", 1), (1, "a - b^2", 0.9), (2, "a - 2 * b", 0.5), (4, "1 / (b + 0.3)", 1)],
)
def test_the_adjustment_has_mean_0(tmp_path, monkeypatch, seed, utility, discount, values_are):
    rng, outcomes = np.random.default_rng(seed), random_outcomes(seed, 4, whole=seed == 0)
    env = make(write_table(tmp_path / "t.csv", outcomes), utility, 3, discount)
    table, task = env.source.transitions(), env.task
    start = np.r_[0.5, 0.2, 0.3, np.zeros(len(table.start) - 3)]
    table = replace(table, start=start, ends=table.ends | (rng.random(len(table.ends)) < 0.2))
    if values_are == "from a grid":
        monkeypatch.setattr(graph, "MAX_NODES", 0)
        monkeypatch.setattr("esrlab.envs.solver.values.MAX_ROUGH", 300)
    found = answer_of(model := Model(table, task, MEAN), 0.5, quick=True)
    values = values_of(model, None if values_are in ("guessed", "noisy") else found)
    if values_are == "wrong":
        listed, future = rng.normal(0, 5, len(values.listed)), rng.normal(0, 1, values.future.shape)
        values = values._replace(listed=listed, future=future, optimum=np.zeros(0))
    table = replace(table, noise=0.1 * (values_are == "noisy"))
    control_variate = ControlVariate(table, task, values)

    def greedy(sign):
        def probabilities_of(t, state, accrued):
            choices = range(*table.first_choice[state : state + 2])
            gains = {c: sign * task.utility(accrued + table.reward[table.first_outcome[c]]) for c in choices}
            return [(max(gains, key=gains.get), 1.0)] if sign else [(c, 1 / len(gains)) for c in gains]

        return probabilities_of

    for policy in map(greedy, (1, -1, 0)):
        noise = (-1, 1) if table.noise else (0,)
        listed = [
            (start[state] * p, trail, task.utility(final))
            for state in range(3)
            for p, trail, final in episodes(table, task, policy, noise, 0, state, np.zeros(2))
        ]
        probabilities, trails, raw = zip(*listed)
        adjusted, mistakes = control_variate.adjust(np.vstack(trails), raw)
        assert sum(probabilities) == pytest.approx(1) and probabilities @ adjusted == pytest.approx(
            np.dot(probabilities, raw), abs=1e-10
        )
        assert not np.allclose(adjusted, raw)
        if values.kind == "exact":
            assert adjusted.max() <= found.optimum
            assert found.optimum - adjusted == pytest.approx(np.bincount(mistakes.episodes, mistakes.costs, len(raw)))
    assert values.kind == "exact" or values_are != "exact"
