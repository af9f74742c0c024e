"""The results that the docs state. To check a new one, quote its sentence with `{}` for each figure, and measure it."""

import csv
import functools
import re
import statistics
import tomllib
from collections import Counter
from pathlib import Path

import numpy as np
from pages import ROOT, Page, agrees, claim, number, numbers

from esrlab.envs import make, solve
from esrlab.envs.suite import known
from esrlab.envs.utility.criterion import MEAN, parse_criterion

LEADERBOARD = "| Problem | `graph-mcts`"
SOLVABLE_ROWS = {
    "Fishwood": ["fishwood"],
    "`random-momdp`": ["random-momdp"],
    "`bandit`": ["bandit"],
    "`stocks`, seeking": ["stocks", "--utility", "risk-seeking"],
    "`stocks`, averse": ["stocks", "--utility", "risk-averse"],
}


def leaderboard():
    """Each problem's row, without the last one, which sums them up."""
    return {row.pop("Problem"): row for row in Page("choosing-an-agent.md").table(LEADERBOARD)[:-1]}


def read_csv(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8-sig").splitlines()))


@claim(
    "deciding.md",
    "It prints the optimum, {}, and the first decision: {}.",
    "an infusion would cost {} of utility, and watching {}.",
    "These are {} of its {} rules: {table}",
)
def the_best_treatment(page, cli):
    solution = cli.json(*page.command("--out plan"))
    costs = {option["action"]: option["cost"] for option in solution["first_decision"]["options"]}
    rules, shown = read_csv("plan/policy.csv"), page.table("| state |")
    assert [rule for rule in rules if rule in shown] == shown
    first = solution["first_decision"]["action"]
    return solution["optimum"], first, costs["infusion"], costs["watch"], len(shown), len(rules)


@claim("deciding.md", "This prints `{}`.")
def the_policy_from_python(page, cli):
    return [page.printed_by("policy.act")]


@claim(
    "deciding.md",
    "Its optimum is {}, and that policy's mean utility is {}.",
    "The policy with the best CVaR has a mean of {}, and the best mean is {}.",
)
def the_trade_between_cvar_and_the_mean(page, cli):
    blend, careful, bold = (solve("betting", criterion=each) for each in ("mean-cvar(0.2)", "cvar(0.2)", "mean"))
    return [blend.optimum, blend.mean, careful.mean, bold.optimum]


@claim("deciding.md", "against an optimum of {};", "The policy with the best mean has a CVaR of {}.")
def the_levels_of_betting(page, cli):
    words = page.command("compare betting")
    criterion = words[words.index("--criterion") + 1]
    cli.json("solve", "betting", "--out", "best-mean")
    outcomes = sorted(
        (float(row["utility"]), float(row["probability"])) for row in read_csv("best-mean/distribution.csv")
    )
    utilities, probabilities = np.transpose(outcomes)
    tail = float(number(criterion))
    weights = np.diff(np.minimum(np.cumsum(probabilities), tail), prepend=0) / tail
    return cli.json("solve", "betting", "--criterion", criterion)["optimum"], weights @ utilities


@claim("deciding.md", "At those {} episodes `graph-mcts` gets {} ({} to {}),", "at {} it gets {}.", slow=True)
def graph_mcts_on_betting(page, cli):
    words, fewer = page.command("compare betting"), number(page.figures("at {} it gets")[0])
    study = cli.json(*words, "--jobs", 1)
    full, short = study["agents"][0], cli.json(*words, "--jobs", 1, "--episodes", fewer)["agents"][0]
    return study["episodes"], full["criterion_value"], *full["criterion_interval"], fewer, short["criterion_value"]


@claim("deciding.md", "Here the set has {} policies.")
def the_esr_set_of_space_traders(page, cli):
    return [len(cli.json(*page.command("front space-traders"))["policies"])]


@claim(
    "deciding.md",
    "an even chance of ({}, {}) or ({}, {}) beats an even chance of ({}, {}) or ({}, {}), yet with `min(r)` they are "
    "worth {} and {}. We keep both.",
)
def the_two_gambles(page, cli):
    returns = page.figures("of ({}, {}) or ({}, {}) beats an even chance of ({}, {}) or ({}, {}),")
    rows = [f"start,gamble {i // 4},end,0.5,{returns[i]},{returns[i + 1]}" for i in range(0, 8, 2)]
    Path("gambles.csv").write_text("\n".join(["state,action,next_state,probability,a,b", *rows]))
    assert len(cli.json("front", "gambles.csv")["policies"]) == 2
    options = cli.json("solve", "gambles.csv", "--utility", "min(r)")["first_decision"]["options"]
    worth = {option["action"]: option["value"] for option in options}
    return *returns, worth["gamble 0"], worth["gamble 1"]


@claim("suite.md", "never betting. {table}")
def the_levels_of_the_suite(page, cli):
    for row in page.table("| Problem | Probes |"):
        found = known(make(row["Problem"].split("`")[1]), parse_criterion(row["Criterion"].strip("`")))
        assert agrees(row["Optimum"], found.optimum) and agrees(row["Floor"], found.floor), (row, found)
        assert agrees(row["Accuracy"], found.accuracy or "exact"), (row, found)
    return []


@claim("suite.md", "has the best mean, {}. The long", "The best mean, {}, comes", "has the best mean, {}, but")
def the_best_means_of_the_risky_problems(page, cli):
    return [known(make(name), MEAN).optimum for name in ("guarded-maze", "mean-reversion", "american-put")]


@claim("studies.md", "runs {} studies.")
def the_example_grid(page, cli):
    grid = Path(page.command("study.toml")[1])
    text = re.sub(r"(episodes|seeds) = \d+", r"\1 = 1", grid.read_text())
    grid.write_text(re.sub(r"agents = \[.*?\n\]", 'agents = ["random"]', text, flags=re.DOTALL))
    cli.json("run", grid, "--jobs", 1, "--out", "grid")
    return [len(list(Path("grid").rglob("study.json")))]


@claim("studies.md", "The first number printed is the optimum, {}.")
def stocks_from_python(page, cli):
    return [number(page.printed_by("import train"))]


@claim("your-problem.md", "The optimum is {} from state 0, and {} from state 1.")
def the_forest(page, cli):
    return number(page.printed_by("from_arrays")), cli.json(*page.command("forest.npz"))["optimum"]


@claim("gymnasium.md", "(../examples/bakery.py) is {} lines.")
def the_length_of_the_bakery(page, cli):
    return [len(Path("examples/bakery.py").read_text().splitlines())]


@claim("gymnasium.md", "{} of its {} ids run,")
def the_count_of_mo_gymnasiums_ids(page, cli):
    ids = Counter()
    for row in page.table("| Package | Environments |"):
        if row["Package"] == "mo-gymnasium":
            names = row["Environments"]
            ids[row["`--n-exec 0`"].startswith("Runs")] += names.count("`") // 2 or number(names)
    return ids[True], ids.total()


@claim("gymnasium.md", "No honest player beats {}.")
def the_value_of_blackjack(page, cli):
    """By backward induction on Blackjack-v1's rules: an endless deck, and a natural beats any other 21."""
    deck = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 10, 10, 10]

    def score(total, ace):
        return total + 10 if ace and total <= 11 else total

    @functools.cache
    def stick(player, total, ace):
        """Against a dealer who holds `total`."""
        if (dealer := score(total, ace)) < 17:
            return statistics.fmean(stick(player, total + card, ace or card == 1) for card in deck)
        return 1 if dealer > 21 else np.sign(player - dealer)

    @functools.cache
    def best(total, ace, shown):
        if total > 21:
            return -1
        hit = statistics.fmean(best(total + card, ace or card == 1, shown) for card in deck)
        return max(hit, stick(score(total, ace), shown, shown == 1))

    def dealt(first, second, shown):
        if {first, second} == {1, 10}:
            return statistics.fmean({shown, hidden} != {1, 10} for hidden in deck)
        return best(first + second, 1 in (first, second), shown)

    return [statistics.fmean(dealt(first, second, shown) for first in deck for second in deck for shown in deck)]


@claim("gymnasium.md", "Over these {} episodes")
def the_size_of_the_blackjack_study(page, cli):
    words = page.command("blackjack.py")
    return [int(words[words.index("--episodes") + 1]) * int(words[words.index("--seeds") + 1])]


@claim("choosing-an-agent.md", "Final utility after {} episodes, with its 95% interval over {} seeds")
def the_leaderboards_settings(page, cli):
    settings = tomllib.loads((ROOT / "benchmarks/leaderboard.toml").read_text())
    assert list(leaderboard()["Fishwood"]) == [*(f"`{agent}`" for agent in settings["agents"]), "Optimum"]
    return settings["episodes"], settings["seeds"]


@claim("choosing-an-agent.md", "digit for digit. {table}", slow=True)
def the_leaderboards_optima_and_planners(page, cli):
    """The learners' figures depend on how the processor rounds."""
    agents = [f"--agent={agent}" for agent in ("graph-mcts", "nlu-mcts", "dmcts", "random")]
    for name, problem in SOLVABLE_ROWS.items():
        study = cli.json("compare", *problem, *agents, "--jobs", 1, "--save", "never")
        assert agrees(leaderboard()[name]["Optimum"], study["optimum"]), name
        for agent in study["agents"]:
            mean, margin = leaderboard()[name][f"`{agent['label']}`"].split(" ± ")
            low, high = agent["adjusted_interval"]
            assert agrees(mean, agent["adjusted_utility"]) and agrees(margin, (high - low) / 2), (name, agent)
    return []


@claim("replication.md", "| Optimum | {} | {} | {} | not known |")
def the_optima_of_the_papers_problems(page, cli):
    problems = make("fishwood"), make("stocks", "risk-seeking"), make("stocks", "risk-averse")
    return [solve(problem).optimum for problem in problems]


@claim("performance.md", "of at most {} |", slow=True)
def the_optimum_of_long_fishwood(page, cli):
    [horizon] = page.figures("| `graph-mcts` at horizon {},")
    return [solve(make("fishwood", horizon=int(horizon))).optimum]


@claim(
    "README.md",
    "NLU-MCTS plans {}× as fast as gymcts ({} to {} over five repeats) and {}× as fast as mctx, and EUPG takes {}× the",
)
def the_readme_repeats_the_speeds(page, cli):
    rows = Page("performance.md").table("| Work | Against | Median")
    ratios = {row["Against"]: numbers(row["Median (range)"]) for row in rows}
    return *ratios["gymcts"], ratios["mctx, MuZero, batch 64"][0], ratios["MORL-Baselines"][0]


@claim(
    "README.md", "Of the paper's {} claims, as we state them, {} [replicate](docs/replication.md), {} do not and {} are"
)
def the_readme_counts_the_verdicts(page, cli):
    verdicts = Counter(row["Verdict"] for row in Page("replication.md").table("| Experiment |"))
    return verdicts.total(), verdicts["replicated"], verdicts["not replicated"], verdicts["inconclusive"]


@claim("README.md", "after {} episodes on Fishwood, `stocks` and `random-momdp`,", "or tied for it, on all {} problems")
def the_readme_sums_up_the_leaderboard(page, cli):
    least = number(page.figures("`graph-mcts` scores {} or more")[0])
    for name, row in leaderboard().items():
        means = {agent: number(cell) for agent, cell in row.items() if agent != "Optimum"}
        assert means["`graph-mcts`"] == max(means.values()), name
        if row["Optimum"]:
            assert means["`graph-mcts`"] - means["`random`"] >= least * (number(row["Optimum"]) - means["`random`"])
    return *Page("choosing-an-agent.md").figures("Final utility after {} episodes"), len(leaderboard())


@claim("README.md", "`esr-ppo` solves CartPole and Acrobot in under a third of the time")
def the_readme_sums_up_the_learners(page, cli):
    rows = Page("learners.md").table("| Task | Learner |")
    seconds = {(row["Task"].split(",")[0], row["Learner"].strip("`")): number(row["Seconds"]) for row in rows}
    for task in ("CartPole", "Acrobot"):
        assert seconds[task, "esr-ppo"] < seconds[task, "Stable-Baselines3 PPO"] / 3
    return []


@claim("README.md", "Past {} million (timestep, state, return) nodes")
def the_readme_repeats_the_solvers_limit(page, cli):
    return [number(Page("your-problem.md").figures("The solver, past {} (timestep")[0]) / 10**6]
