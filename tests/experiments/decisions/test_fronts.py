import itertools
import json
import math
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from browser import in_browser
from generated import random_outcomes, write_table
from scipy.optimize import linprog

from esrlab.envs import make, solve
from esrlab.envs.dynamics.world import view_of_state
from esrlab.envs.solver.exact import graph
from esrlab.envs.solver.policy.file import read_policy
from esrlab.experiments import compare, front
from esrlab.experiments.decisions.fronts.dominance import dominates

HEADER = "state,action,next_state,probability"


def table(text):
    Path("t.csv").write_text(f"{HEADER},{text}")
    return "t.csv"


def as_set(outcomes):
    chances = Counter()
    for returns, p in outcomes:
        chances[tuple(np.round(returns, 7) + 0.0)] += p
    return frozenset((returns, round(p, 9)) for returns, p in chances.items())


def listed(policy):
    return [(each["return"], each["probability"]) for each in policy["distribution"]]


def moves_up(upper, lower):
    """By linear programming: whether some transport of `lower` to `upper` only goes up."""
    pairs = [
        (i, j) for i, (x, _) in enumerate(lower) for j, (y, _) in enumerate(upper) if min(np.subtract(y, x)) > -1e-9
    ]
    if len({i for i, _ in pairs}) < len(lower) or len({j for _, j in pairs}) < len(upper):
        return False
    sums = [[pair[side] == at for pair in pairs] for side, own in enumerate((lower, upper)) for at in range(len(own))]
    return -linprog(-np.ones(len(pairs)), sums, [p for _, p in [*lower, *upper]]).fun > 1 - 1e-7


def every_policy(outcomes, state, t, horizon, discount):
    """The distribution of each deterministic policy, which may depend on the history."""
    if t == horizon or state not in outcomes:
        yield {(0.0, 0.0): 1.0}
        return
    for rows in outcomes[state].values():
        steps = Counter()
        for p, to, reward, _ in rows:
            steps[to, reward] += p
        for picks in itertools.product(*(every_policy(outcomes, to, t + 1, horizon, discount) for to, _ in steps)):
            mixed = Counter()
            for ((_, reward), p), own in zip(steps.items(), picks):
                for later, q in own.items():
                    mixed[tuple(np.round(np.add(later, discount**t * np.array(reward)), 13))] += p * q
            yield mixed


def played(env, path):
    """The distribution of a policy's file, by playing every history from its start."""
    dynamics, task, found = env.source.transitions(), env.task, Counter()
    policy, histories = read_policy(Path(path), task), [([], 1.0)]
    for rows, chance in histories:
        now = task.start(0, dynamics.legal(0))
        for row in rows:
            policy.act(now)
            seen, legal = view_of_state(dynamics, state := dynamics.next_state[row])
            now = task.after(now, seen, dynamics.reward[row], dynamics.ends[row], legal)
        if now.done:
            found[tuple(now.accrued)] += chance
            continue
        choice = dynamics.first_choice[state if rows else 0] + now.actions.index(policy.act(now))
        for row in range(*dynamics.first_outcome[choice : choice + 2]):
            histories.append(([*rows, row], chance * dynamics.probability[row]))
    return as_set(found.items())


@pytest.mark.parametrize("seed", range(10))
def test_the_esr_set_is_that_of_listing_every_policy(tmp_path, seed):
    outcomes, horizon, discount = random_outcomes(seed, 3, 2, whole=seed < 7), 2 + seed % 2, [1, 1, 0.5][seed % 3]
    outcomes = {
        s: {a: [(1 / len(r[:2]), *row[1:]) for row in r[:2]] for a, r in own.items()} for s, own in outcomes.items()
    }
    every = [list(each) for each in {as_set(d.items()) for d in every_policy(outcomes, 0, 0, horizon, discount)}]
    best = {frozenset(one) for one in every if not any(moves_up(other, one) for other in every if other is not one)}
    env = make(write_table(tmp_path / "t.csv", outcomes), "a", horizon, discount)
    found = front(env)
    assert found["complete"] and Counter(as_set(listed(policy)) for policy in found["policies"]) == Counter(best)
    assert all(played(env, policy["file"]) == as_set(listed(policy)) for policy in found["policies"])


def test_dominance_agrees_with_linear_programming():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(150):
        upper, lower = rng.integers(1, 5, (5, 2)) + 0.0, rng.integers(0, 4, (6, 2)) + 0.0
        room, chances = rng.dirichlet(np.ones(5)), rng.dirichlet(np.ones(6))
        verdicts.append(dominates(upper, room, lower, chances, np.zeros(2)))
        assert verdicts[-1] == moves_up([*zip(upper, room)], [*zip(lower, chances)])
    assert 15 < sum(verdicts) < 135


def test_a_policy_that_needs_its_history_remembers_it():
    rows = "a,go,b,0.5,0,0\na,go,c,0.5,0,0\nb,go,d,1,0,0\nc,go,d,1,0,0\nd,left,end,1,1,0\nd,right,end,1,0,1"
    found = front(env := make(table(f"x,y\n{rows}"), "x"))
    assert [policy["mean"] for policy in found["policies"]] == [[1, 0], [0.5, 0.5], [0, 1]]
    assert ["remember" in Path(policy["file"]).read_text() for policy in found["policies"]] == [False, True, False]
    summary = compare(env, f"policy(file={found['policies'][1]['file']!r})", episodes=200, seeds=1, jobs=1)
    assert summary["agents"][0]["mean_utility"] == pytest.approx(0.5, abs=0.12)


def test_space_traders_has_its_six_policies():
    plans = [policy["actions"].replace("indirect", "I") for policy in front("space-traders")["policies"]]
    assert plans == ["I ×2", "direct, I", "teleport, I", "direct, teleport", "teleport, direct", "teleport ×2"]


def test_what_joint_distribution_functions_would_discard_is_kept():
    rows = "s,apart,e,0.5,2,0\ns,apart,e,0.5,0,1\ns,together,e,0.5,0,0\ns,together,e,0.5,1,1"
    assert len(front(table(f"x,y\n{rows}"))["policies"]) == 2


GAMBLE = "x\ns,</script>sure,e,1,4\ns,bold,e,0.5,0\ns,bold,e,0.5,10"


def test_the_choice_switches_where_it_should_and_the_sliders_show_it(esrlab):
    assert (
        "switches at k = 0.756471."
        in esrlab("front", table(GAMBLE), "--utility", "x^k", "--vary", "k=0.1:2", "--out", "o").stdout
    )
    found = json.loads(Path("o/front.json").read_text())
    assert found["switches"][0]["value"] == pytest.approx(math.log(2) / math.log(2.5), abs=1e-9)
    script = """[0, 400].map(tick => {
        const input = document.querySelector('input');
        input.value = tick;
        input.dispatchEvent(new Event('input'));
        const texts = [...document.querySelectorAll('output, #best, .loss, .best .note')].map(each => each.innerText);
        const link = document.querySelector('.best a').getAttribute('href');
        return [...texts.filter(text => !text.startsWith('mean')), link];
    })"""
    timid, bold = in_browser("o/report.html", script)
    assert timid == ["0.1", "policy-1", "</script>sure", "best", f"{4**0.1 - 10**0.1 / 2:.4g}", "policy-1.csv"]
    assert bold == ["2", "policy-2", "34", "bold", "best", "policy-2.csv"]


@pytest.mark.parametrize(
    "seed, utility, vary, nodes",
    [
        (0, "min(a, b / k)", {"k": (0.3, 3)}, 10**7),
        (2, "a >= k", {"k": (1, 8)}, 10**7),
        (3, "-exp(-k * a) + w * b", {"k": (0.1, 2), "w": (0, 0.1)}, 10**7),
        (4, "a^k + w * b^m", {"k": (0.3, 2), "w": (0, 2), "m": (0.5, 1)}, 10**7),
        (5, "-(a - k)^2", {"k": (2, 6)}, 0),
    ],
)
def test_the_front_holds_an_optimum_for_utilities_of_the_family(tmp_path, monkeypatch, seed, utility, vary, nodes):
    path, rng = write_table(tmp_path / "t.csv", random_outcomes(seed, whole=seed < 3)), np.random.default_rng(seed)
    with monkeypatch.context() as patch:
        patch.setattr(graph, "MAX_NODES", nodes)
        found = front(path, utility=utility, vary=vary, horizon=4, tolerance=0.02)
    assert found["complete"] and found["max_regret"] <= 0.02 and len(found["policies"]) > 1
    for _ in range(25):
        text = utility
        for name, ends in vary.items():
            text = re.sub(rf"\b{name}\b", repr(rng.uniform(*ends)), text)
        best = solve(env := make(path, text, 4))
        value = max(sum(p * env.task.utility(r) for r, p in listed(policy)) for policy in found["policies"])
        assert best.optimum - value <= 0.02 * (best.optimum - best.random) + 1e-9


@pytest.mark.parametrize(
    "words, cause",
    [
        ("--utility fish --vary k=0:1", "does not have the parameter 'k'"),
        ("--utility fish*wood --vary wood=0:1", "name of an objective"),
        ("--utility fish*k --vary k=1:1", "range is empty"),
        ("--utility fish*k --vary k=1", "NAME=LOW:HIGH"),
        ("--utility fish*k*j --vary k=1:2", "'j' is not an objective"),
        ("--utility wood/(k-0.3) --vary k=0:1", "At k = 0.3: The utility"),
        ("--utility sqrt(wood-k) --vary k=-1:1", "gives NaN"),
        ("--utility fish", "esrlab solve"),
        ("--vary k=0:1", "needs an expression"),
        ("", "--vary k=0.5:2"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(esrlab, words, cause):
    result = esrlab("front", "fishwood", *words.split())
    assert result.exit_code == 2 and cause in result.output and not Path("runs").exists()
