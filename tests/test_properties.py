"""Generated problems, in every form, against brute force in `Fraction`s."""

import copy
import re
from fractions import Fraction

import pytest
from fractional import FAITHFUL, HARD_UTILITIES, STATES, Problem, Published, value_of
from gymnasium import wrappers

from esrlab.agents.registry import BUILT_IN
from esrlab.envs import EsrlabWarning, InputError, make, solve
from esrlab.envs.solver.bounded.refinement import Refinement
from esrlab.envs.solver.model import Model
from esrlab.envs.solver.optimum import answer_on
from esrlab.envs.solver.policy.file import rules_table
from esrlab.envs.solver.policy.merging import policy_of
from esrlab.envs.utility.criterion import parse_criterion
from esrlab.experiments import compare
from esrlab.trainers import train

SEEDS = [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 2)) for seed in range(15)]
BONUS, UNUSUAL = 5, 9  # no generated problem pays either
REFUSAL = r"differ from its table `P`\. In state (\d), action (\d) paid (-?[\d.]*\d), (-?[\d.]*\d)"
SB3 = "(algorithm='MaskablePPO', n_steps=8, batch_size=8, n_epochs=1, executions=False)"


@pytest.fixture(autouse=True)
def shorter_audits(monkeypatch):
    monkeypatch.setattr("esrlab.envs.gym.checks.audit.STEPS", 300)


@pytest.mark.filterwarnings("error::esrlab.envs.EsrlabWarning")
@pytest.mark.parametrize(
    "seed, form",
    [
        pytest.param(seed, form, marks=[pytest.mark.slow] * (seed >= 5 or number not in (0, 1 + seed % 3)))
        for seed in range(15)
        for number, form in enumerate(FAITHFUL)
    ],
)
def test_the_solver_and_every_agents_play_agree_with_brute_force(seed, form):
    problem = Problem(seed)
    env = make(FAITHFUL[form](problem), problem.text, problem.horizon, float(problem.discount))
    optimum, random, utilities = problem.levels({0: 1} if form == "table" else problem.start)
    solution = solve(env)
    assert (solution.optimum, solution.random) == pytest.approx((optimum, random), abs=1e-12)
    for agent in sorted(BUILT_IN.keys() - {"policy", "esr-sac"}):
        result = train(env, agent + "(warmup=20)" * ("c51" in agent) + SB3 * (agent == "sb3"), episodes=15, seed=seed)
        assert result.utilities.tolist() == [float(utilities[tuple(returns)]) for returns in result.returns.tolist()]


CRITERIA = [
    ("mean", "1"),
    *((name, alpha) for name in ("cvar", "quantile") for alpha in ("1e-13", "1e-9", "0.3", "0.9", "1")),
]
BLENDS = [  # the alpha and the weight of mean-cvar
    *(("0.3", "0.5"), ("0.1", "0.9"), ("0.9", "0.2"), ("1e-9", "0.5"), ("0.3", "0.001"), ("0.3", "0.999999")),
    *(("1e-13", "0.1"), ("0.3", "0"), ("0.3", "1"), ("1", "0.5"), ("0.05", "0.3")),
]
FIRST_BLEND = 176  # a seed
HARD_SEEDS = [
    pytest.param(seed, marks=[pytest.mark.slow] * (seed % FIRST_BLEND >= 16)) for seed in range(2 * FIRST_BLEND)
]


def hard_case(seed):
    """A problem, its environment, a criterion's spec, and that criterion's name and numbers."""
    problem = Problem(seed, HARD_UTILITIES, rare=Fraction(1, 10**10) if seed // 88 % 2 else None)
    problem.horizon = min(problem.horizon, 3)
    env = make(problem.as_table(), problem.text, problem.horizon, float(problem.discount))
    if seed >= FIRST_BLEND:
        alpha, weight = BLENDS[seed % len(BLENDS)]
        return problem, env, f"mean-cvar({alpha}, weight={weight})", ("mean-cvar", Fraction(alpha), Fraction(weight))
    name, alpha = CRITERIA[seed % len(CRITERIA)]
    return problem, env, name if name == "mean" else f"{name}({alpha})", (name, Fraction(alpha))


def near(fraction):
    return pytest.approx(float(fraction), rel=1e-9, abs=0 if fraction else 1e-15)


@pytest.mark.parametrize("seed", HARD_SEEDS)
def test_with_vast_utilities_poles_equalities_and_thin_tails_the_exported_policy_earns_the_optimum(seed):
    problem, env, spec, criterion = hard_case(seed)
    solution, optimum = solve(env, criterion=spec), problem.level(*criterion)
    outcomes = problem.outcomes_under(rules_table(solution.policy).csv())
    assert set(solution.status.values()) == {"exact"} and not solution.cautions
    assert solution.optimum == near(optimum) and float(value_of(outcomes, *criterion)) == near(optimum)
    assert solution.random == near(problem.level(*criterion, best=False))
    assert solution.mean == near(value_of(outcomes, "mean", 1))


@pytest.mark.parametrize("seed", HARD_SEEDS)
def test_on_such_problems_a_grids_bounds_hold_the_optimum_the_policy_and_the_random_level(seed):
    problem, env, spec, criterion = hard_case(seed)
    model = Model(env.source.transitions(), env.task, parse_criterion(spec))
    found = answer_on(
        model, Refinement(model, 10).grid([3, 7, 20][seed // len(CRITERIA) % 3]), seconds=0.05, quick=True
    )
    outcomes = problem.outcomes_under(rules_table(policy_of(model, found.decisions())).csv())
    for value, (lower, upper) in [
        (problem.level(*criterion), found.bounds),
        (value_of(outcomes, *criterion), found.bounds),
        (problem.level(*criterion, best=False), found.random_bounds),
    ]:
        assert lower <= value <= upper or near(value) in (lower, upper)


def with_bonus(env, amount):
    """Behind a wrapper that pays `BONUS` more wherever an objective's reward is `amount`."""
    return wrappers.TransformReward(env, lambda reward: reward + BONUS * (reward == float(amount)))


def solve_as(problem, env):
    return solve(make(env, problem.text, problem.horizon, float(problem.discount)))


def refusal_of(problem, env):
    """The state, action and reward that the refusal names."""
    with pytest.raises(InputError, match=REFUSAL) as refusal:
        solve_as(problem, env)
    state, action, *reward = re.search(REFUSAL, str(refusal.value)).groups()
    return int(state), int(action), tuple(map(Fraction, reward))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_wrapper_that_changes_a_reward_that_can_occur_is_refused_with_the_step_that_shows_it(seed):
    problem = Problem(seed)
    amount = problem.a_first_reward()
    state, action, paid = refusal_of(problem, with_bonus(Published(problem), amount))
    listed = [reward for _, _, reward, _ in problem.outcomes[state][action]]
    assert paid in [tuple(x + BONUS * (x == amount) for x in reward) for reward in listed if amount in reward]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_wrapper_that_changes_a_reward_too_rare_for_play_to_meet_is_refused(seed):
    problem, rare = Problem(seed), Fraction(1, 10**9)
    action, rows = next(iter(problem.outcomes[0].items()))
    rows[:] = [(p * (1 - rare), *outcome) for p, *outcome in rows] + [(rare, 0, (UNUSUAL, 0), False)]
    assert refusal_of(problem, with_bonus(Published(problem), UNUSUAL)) == (0, action, (UNUSUAL + BONUS, 0))


@pytest.mark.slow
def test_a_study_behind_a_wrapper_that_changes_a_reward_goes_on_without_an_optimum():
    problem = Problem(0)
    env = with_bonus(Published(problem), problem.a_first_reward())
    with pytest.warns(EsrlabWarning, match=REFUSAL + ".* The study goes on without an optimum"):
        study = compare(env, ["random"], utility=problem.text, horizon=problem.horizon, episodes=5, seeds=1, jobs=1)
    assert study["optimum"] is None and not study["failures"]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_wrapper_that_changes_only_rewards_out_of_reach_leaves_the_optimum(seed):
    problem, cut_off = Problem(seed), STATES - 1
    for state, actions in problem.outcomes.items():
        for rows in actions.values():
            rows[:] = [
                (p, 0 if to == cut_off else to, (UNUSUAL, 0) if state == cut_off else reward, ends)
                for p, to, reward, ends in rows
            ]
    solution = solve_as(problem, with_bonus(Published(problem), UNUSUAL))
    assert (solution.optimum, solution.random) == pytest.approx(problem.levels(problem.start)[:2], abs=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_table_that_lists_what_the_wrapper_pays_gives_the_wrapped_optimum(seed):
    problem = Problem(seed)
    amount, wrapped = problem.a_first_reward(), copy.deepcopy(problem)
    for actions in wrapped.outcomes.values():
        for rows in actions.values():
            rows[:] = [(p, to, tuple(x + BONUS * (x == amount) for x in reward), ends) for p, to, reward, ends in rows]
    env = Published(problem)
    env.P = Published(wrapped).P
    solution = solve_as(problem, with_bonus(env, amount))
    assert (solution.optimum, solution.random) == pytest.approx(wrapped.levels(wrapped.start)[:2], abs=1e-12)
