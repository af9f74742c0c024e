"""The defaults and limits that the docs state, as the product shows them in its listing, its help and its refusals."""

import ast
import json
import re
import zipfile
from pathlib import Path

import gymnasium
import numpy as np
from pages import ROOT, Page, claim, number

from esrlab.agents import Agent, option
from esrlab.envs import make

HEADER = "state,action,next_state,probability,reward\n"
TINY = ["--episodes", 1, "--seeds", 1, "--jobs", 1]


def figure_after(words, text):
    found = re.search(rf"{words} (\S+)", " ".join(text.split()))
    assert found, text
    return number(found[1])


def defaults(cli):
    """Of each agent and problem, by option."""
    listing = cli.json("list")
    entries = listing["agents"] + listing["environments"]
    return {entry["name"]: {each["name"]: each["default"] for each in entry["options"]} for entry in entries}


@claim("suite.md", "## The problems")
def the_constants_of_the_suite(page, cli):
    for name, section in re.findall(r"^### `(.*?)`\n(.*?)(?=^#)", page.text, re.MULTILINE | re.DOTALL):
        stated = {}
        for options, values in re.findall(r"^\| (`.*?) \| (.*?) \|", section, re.MULTILINE):
            names = re.findall(r"`(\w+)`", options)
            given = None if values.startswith("the ") else ast.literal_eval(values.strip("`").replace("−", "-"))
            stated |= dict(zip(names, given if len(names) > 1 else [given], strict=True))
        assert stated == make(name).source.options, name
    return []


class Faulty(Agent):
    divisor: int = option(0, "Its default fails.", tune=(0, 1))

    def act(self, situation):
        return 1 // self.divisor


class Dials(gymnasium.Env):
    """One step, with any action space."""

    observation_space, horizon = gymnasium.spaces.Discrete(1), 1

    def __init__(self, axes=1, settings=None):
        box = gymnasium.spaces.Box(0, 1, (axes,))
        self.action_space = gymnasium.spaces.MultiDiscrete([settings] * axes) if settings else box

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        return 0, float(np.sum(action)), True, False, {}


@claim("README.md", "compares {} agents on Fishwood", "You need Python {} to")
def what_make_run_needs_and_does(page, cli):
    oldest = figure_after("python_requires =", (ROOT / "setup.cfg").read_text())
    return (ROOT / "Makefile").read_text().count("--agent"), oldest


@claim("README.md", "The {} default agents, `nlu-mcts`, `dmcts`, `eupg` and `c51`,", slow=True)
def the_default_agents(page, cli):
    study = cli.json("compare", "bandit", *TINY)
    assert [agent["label"] for agent in study["agents"]] == ["nlu-mcts", "dmcts", "eupg", "c51"]
    return [len(study["agents"])]


@claim("README.md", "| MORL-Baselines {} | Stable-Baselines3 {} |")
def the_versions_of_the_peers(page, cli):
    pinned = (ROOT / "benchmarks/peers/requirements.txt").read_text().lower().replace("==", " ")
    return figure_after("morl-baselines", pinned), figure_after("stable-baselines3", pinned)


@claim("formats.md", "This is format {}.")
def the_format(page, cli):
    return [cli.json("compare", "bandit", "--agent", "random", *TINY)["format"]]


@claim("studies.md", "The exit status is {} when done, {} if a run or a check failed, {} for bad input")
def the_exit_statuses(page, cli):
    agents = "random", f"{__file__}:Faulty", "nobody"
    return [cli.run("compare", "bandit", "--agent", agent, *TINY).exit_code for agent in agents]


@claim("long-studies.md", "The others go on. Exit status {} |")
def the_exit_status_of_a_failed_run(page, cli):
    return Page("studies.md").figures("when done, {} if a run")


@claim("studies.md", "Each run saves its agent, up to {} MB.")
def the_largest_saved_agent(page, cli):
    return [figure_after(r"auto \(up to", cli.run("compare", "--help").stdout)]


@claim("studies.md", "A winner is named only if it beats every other agent, on at least {} seeds.", slow=True)
def the_seeds_that_a_winner_needs(page, cli):
    study = ["compare", "bandit", "--agent", "graph-mcts", "--agent", "random", "--episodes", 200, "--jobs", 1]
    return [next(seeds for seeds in range(1, 10) if cli.json(*study, "--seeds", seeds)["winner"])]


@claim("long-studies.md", "every `--checkpoint-every` seconds ({}),", "At `memory_mb` ({} for each run)")
def checkpoints_and_memory(page, cli):
    [memory] = {options["memory_mb"] for options in defaults(cli).values() if "memory_mb" in options}
    return figure_after(r"between checkpoints. \[default:", cli.run("compare", "--help").stdout), number(memory)


@claim("long-studies.md", "Their seeds start at {},")
def the_seeds_of_tuning(page, cli):
    result = cli.run("tune", "bandit", "--agent", f"{__file__}:Faulty", "--trials", 1, *TINY, "--json")
    return [json.loads(result.stdout)["failures"][0]["seed"]]


@claim("replication.md", "reruns the {} experiments", "a small version of all {}.")
def the_papers_experiments(page, cli):
    experiments = cli.json("list")["experiments"]
    assert {row["Experiment"].strip("`") for row in page.table("| Experiment |")} == set(experiments)
    return [len(experiments)] * 2


@claim(
    "replication.md",
    "one hidden layer of {} tanh units",
    "Batches of {} from a replay of {} steps, after {} random ones; the target network is copied every {} updates.",
    "Unit 3 has {} levels, clipped to within {} of the last.",
    "| Horizon {}, and seed {} for the problem",
)
def our_choices(page, cli):
    listed = defaults(cli)
    c51, redeed = listed["c51"], listed["redeed"]
    assert listed["eupg"]["hidden"] == c51["hidden"]
    learners = [c51[name] for name in ("hidden", "batch", "replay", "warmup", "target_every")]
    problems = [redeed["levels"], redeed["max_change"], str(make("random-momdp").task.horizon)]
    return [number(text) for text in [*learners, *problems, listed["random-momdp"]["seed"]]]


@claim("deciding.md", "each of up to {} numbers", slow=True)
def the_parameters_of_a_front(page, cli):
    for count in range(9, 0, -1):
        names = "abcdfghij"[:count]
        ranges = [f"--vary={name}=1:2" for name in names]
        utility = f"time + success * ({' + '.join(names)})"
        if cli.run("front", "space-traders", "--utility", utility, *ranges).exit_code == 0:
            return [count]


@claim("deciding.md", "Past {} policies at any timestep and state,")
def the_largest_esr_set(page, cli):
    rows = [f"start,act{i},end,1,{i},{-i}" for i in range(1000)]
    Path("wide.csv").write_text("\n".join(["state,action,next_state,probability,a,b", *rows]))
    return [figure_after("more than", cli.run("front", "wide.csv").output)]


@claim("deciding.md", "With fewer than {} episodes a seed in the tail,")
def the_shortest_tail(page, cli):
    def is_cautioned(in_tail):
        episodes = 5 * 2 * in_tail  # the tail is half of the last fifth
        options = f"--criterion cvar(0.5) --agent random --episodes {episodes} --seeds 1 --jobs 1"
        return bool(cli.json("compare", "space-traders", *options.split())["cautions"])

    least = int(page.figures("With fewer than {} episodes")[0])
    assert is_cautioned(least - 1) and not is_cautioned(least)
    return [least]


@claim("gymnasium.md", "The default is {} points for one axis, {} for two, {} for up to {}, and then {}.", slow=True)
def the_default_grids(page, cli):
    def points(axes):
        options = "--agent graph-mcts --episodes 1 --seeds 1 --n-exec 0 --jobs 1"
        [agent] = cli.json("compare", f"{__file__}:Dials(axes={axes})", *options.split())["agents"]
        return round(agent["actions"] ** (1 / axes))

    most = int(number(page.figures("for up to {}, and then")[0]))
    return points(1), points(2), points(most), most, points(most + 1)


@claim("your-problem.md", "| Numbered actions, or a grid of them | {};")
def the_most_actions(page, cli):
    return [figure_after("limit of", cli.refusal("compare", f"{__file__}:Dials(axes=3, settings=100)"))]


@claim("gymnasium.md", "Up to {} whole-number actions", "with more than {} actions counts")
def the_most_numbered_actions(page, cli):
    return the_most_actions(page, cli) * 2


@claim("your-problem.md", "a `--discount` of {} or less")
def the_highest_rate(page, cli):
    problems = [make("fishwood", discount=percent / 100) for percent in range(1, 100)]
    return [max(env.task.discount for env in problems if env.source.cautions(env.task))]


@claim("your-problem.md", "| An expression | {} characters, nested {} deep |")
def the_largest_expression(page, cli):
    long = cli.refusal("solve", "fishwood", "--utility", "fish + " * 5000 + "wood")
    deep = cli.refusal("solve", "fishwood", "--utility", "-" * 1000 + "fish")
    return figure_after("longer than", long), figure_after("nested more than", deep)


@claim("your-problem.md", "| Horizon, seeds, grid | {} steps; {} seeds; {} points |")
def the_largest_study(page, cli):
    Path("grid.toml").write_text(f"environment = 'fishwood'\nhorizon = {list(range(1, 5000))}")
    refusals = [
        cli.refusal("compare", "fishwood", "--horizon", 10**9),
        cli.refusal("compare", "fishwood", "--seeds", 10**9),
        cli.refusal("run", "grid.toml"),
    ]
    return [figure_after("at most", refusal) for refusal in refusals]


@claim("your-problem.md", "rows, {} MB; its header within the first {} lines |")
def the_largest_table(page, cli):
    def is_read(header_line):
        Path("titled.csv").write_text("A title\n" * (header_line - 1) + HEADER + "start,go,end,1,1\n")
        return cli.run("solve", "titled.csv").exit_code == 0

    last = int(page.figures("within the first {} lines")[0])
    assert is_read(last) and not is_read(last + 1)
    with open("large.csv", "wb") as file:
        file.truncate(10**9)  # sparse, so it takes no room
    return figure_after("limit of", cli.refusal("solve", "large.csv")), last


@claim("your-problem.md", "| A table | {} rows,", slow=True)
def the_longest_table(page, cli):
    Path("long.csv").write_text(HEADER + "a,b,c,1,1\n" * 6_000_000)
    return [figure_after("limit of", cli.refusal("solve", "long.csv"))]


@claim("your-problem.md", "file | {} MB unpacked,", "cells; {} GB unpacked |")
def the_largest_archives(page, cli):
    def limit_in_mb(name):
        with zipfile.ZipFile(name, "w") as archive:
            archive.writestr("P.npy", "")
            archive.getinfo("P.npy").file_size = 10**10  # only declared
        return figure_after("limit of", cli.refusal("solve", name))

    return limit_in_mb("large.xlsx"), limit_in_mb("large.npz") / 1000
