import csv
import json
from pathlib import Path

import numpy as np
import pytest
from browser import CELLS, WIDTHS, in_browser
from exact import policy_outcomes, policy_value

from esrlab.envs import InputError, make, solve
from esrlab.envs.solver.policy.file import read_policy, rules_table
from esrlab.envs.solver.policy.outcomes import distribution
from esrlab.experiments import compare, evaluate

ODD = "=<img src=x onerror=document.write(1)>$\\frac_$"
GAMBLE = f"""state,action,next_state,probability,-gain
{ODD},@safe,{ODD},1,1
{ODD},+bold,{ODD},0.5,3
{ODD},+bold,{ODD},0.5,0
"""


def rows_of(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def gamble(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gamble")
    (folder / "t.csv").write_text(GAMBLE)
    env = make(folder / "t.csv", "gain >= 4", 3)
    return env, solve(env, out=folder / "out"), folder / "out"


def test_the_files_hold_the_policy_and_its_outcomes(gamble):
    env, solution, out = gamble
    rules, outcomes = rows_of(out / "policy.csv"), rows_of(out / "distribution.csv")
    assert {rule["state"] for rule in rules} == {f"'{ODD}"} and {rule["action"] for rule in rules} == {
        "'@safe",
        "'+bold",
    }
    assert policy_value(env, read_policy(out / "policy.csv", env.task)) == solution.optimum == solution.mean == 0.75
    assert sum(float(row["probability"]) * float(row["utility"]) for row in outcomes) == 0.75
    assert env.task.action_names[solution.policy.act(env.task.start(ODD))] == "+bold"


def test_a_rule_with_only_a_last_timestep_keeps_it(gamble, tmp_path):
    (tmp_path / "p.csv").write_text("state,last timestep,action\n*,1,+bold\n*,,@safe\n")
    assert rules_table(read_policy(tmp_path / "p.csv", gamble[0].task)).rows[0] == ["*", "", 1, "+bold"]


def test_the_page_stands_alone_in_a_browser(gamble):
    widths, cells, text = in_browser(gamble[2] / "report.html", f"[{WIDTHS}, {CELLS}, document.body.innerText]")
    assert len(widths) == 3 and min(widths) > 500 and {ODD, "25%", "50%"} <= set(cells)
    assert f"First decision, in state {ODD}: +bold" in text


def test_each_first_action_is_priced(esrlab):
    Path("t.csv").write_text(
        "state,action,next_state,probability,x\na,safe,end,1,4\na,bold,end,0.5,0\na,bold,end,0.5,9\n"
    )
    found = json.loads(esrlab("solve", "t.csv", "--utility", "sqrt(x)", "--json").stdout)
    assert [found[key] for key in ("exact", "bounds", "mean", "threshold")] == [True, [2, 2], 2, None]
    assert [(each["action"], each["cost"]) for each in found["first_decision"]["options"]] == [
        ("safe", 0),
        ("bold", 0.5),
    ]
    assert "First decision, in state a: bold" in esrlab("solve", "t.csv").stdout


def test_a_policy_that_ignores_time_and_return_has_one_row_for_each_state_that_it_meets():
    solve(make("CliffWalking-v1", horizon=30), out="out")
    assert [list(row) for row in rows_of("out/policy.csv")] == [["state", "action"]] * 13


def test_out_never_writes_over_other_files():
    Path("policy.csv").write_text("mine")
    with pytest.raises(InputError, match="did not write it"):
        solve("betting", out=".")
    assert Path("policy.csv").read_text() == "mine"


def test_a_binned_distribution_is_close_to_the_exact_one():
    rows = [f"s{s},go,s{(s + i) % 3},1/3,{(1 + s + 3 * i) ** 0.5}" for s in range(3) for i in range(3)]
    Path("t.csv").write_text("\n".join(["state,action,next_state,probability,a", *rows]))
    env = make("t.csv", "sqrt(a)", 8, 0.9)
    policy = solve(env).policy
    exact, binned = (distribution(policy, env.source.transitions(), 8, work) for work in (10**7, 4000))
    assert exact.is_exact and exact.mean == pytest.approx(policy_value(env, policy))
    assert exact.utilities[0] == pytest.approx(min(policy_outcomes(env, policy)))
    assert not binned.is_exact and binned.probabilities.sum() == pytest.approx(1)
    assert binned.mean == pytest.approx(exact.mean, rel=0.003)
    assert binned.probabilities @ binned.returns == pytest.approx(exact.probabilities @ exact.returns, rel=1e-12)


RULE = "state,action,cost from,notes\nsevere,surgery,,at once\n*,watch,3,\n*,tablets,,\n"


def test_a_rule_of_thumb_is_ranked_and_kept(examples, monkeypatch):
    Path("rule.csv").write_text(RULE)
    env, agent = make(examples / "treatment.csv", "good_months - cost / 10", 12), "policy(file='rule.csv')"
    value = policy_value(env, read_policy(Path("rule.csv"), env.task))
    summary = compare(env, agent, episodes=300, seeds=3, jobs=1, out="out")
    assert summary["agents"][0]["mean_utility"] == pytest.approx(value, abs=0.3) and value < summary["optimum"]
    with monkeypatch.context() as patch:
        patch.chdir(examples)
        assert evaluate("../out", episodes=300, jobs=1)["agents"][0]["mean_utility"] == pytest.approx(value, abs=0.3)
    Path("rule.csv").write_text(RULE.replace("3", "4"))
    with pytest.raises(InputError, match="defined differently"):
        compare(env, agent, episodes=300, seeds=3, jobs=1, out="out")
    with pytest.raises(InputError, match="has changed"):
        evaluate("out")


@pytest.mark.parametrize(
    "text, cause",
    [
        ("state,action\nmoderate,watch\nmild,watch", "no rule for the state 'severe'"),
        ("state,action,last timestep\n*,watch,2", "at timestep 3"),
        ("state,action\n*,surgery", "line 2: the action 'surgery' is not legal in the state 'moderate'"),
        ("state,action\nmodrate,watch", "Did you mean 'moderate'"),
        ("state,action\n*,wach", "Did you mean 'watch'"),
        ("state,action\nmild,watch\nmild,tablets", "line 2 has another action"),
        ("state,action,age\n*,watch,3", "no column 'age'"),
        ("state,action,age below\n*,watch,3", "'age' is not an objective"),
    ],
)
def test_a_faulty_rule_is_named_before_anything_runs(esrlab, examples, text, cause):
    Path("rule.csv").write_text(text)
    problem = "examples/treatment.csv", "--horizon", 12, "--utility", "good_months"
    result = esrlab("compare", *problem, "--agent", "policy(file='rule.csv')", "--jobs", 1)
    assert result.exit_code == 2 and cause in result.output and not Path("runs").exists()


@pytest.mark.parametrize("spec", ["Taxi-v4", "bandit", "stocks"])
def test_other_kinds_of_problem_give_a_policy_that_plays(spec):
    solution = solve(spec, out="out")
    summary = compare(spec, "policy(file='out/policy.csv')", episodes=100, seeds=3, jobs=1)
    outcomes = np.array([[float(row["utility"]), float(row["probability"])] for row in rows_of("out/distribution.csv")])
    spread = np.sqrt(np.cov(outcomes[:, 0], aweights=outcomes[:, 1], ddof=0))
    assert outcomes.prod(axis=1).sum() == pytest.approx(solution.optimum, rel=1e-3)
    assert summary["agents"][0]["mean_utility"] == pytest.approx(solution.optimum, abs=4 * spread / 300**0.5)
