"""The paper's six experiments on sequential problems."""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..output.figures import legend
from ..reports import plots
from ..studies.record import Levels
from ..studies.results import Results
from ..studies.study import PAPERS_FOUR
from .experiment import Lab, Rename, both_ways, finals
from .verdicts import Verdict, ahead, within

_STOCKS = "a stand-in: the paper gives no numbers for its stocks, so these are our own."
_LEARNERS = "our choices for the learners: one gradient step per real timestep, their networks and their input scaling."
_REDEED = "a stand-in schedule, and our choices of power levels and clipping."


def _order(lab: Lab, results: Results, text: str, pairs: Sequence[tuple[str, str]], rests_on: str) -> None:
    def judge(results: Results, name: Rename) -> Verdict:
        return ahead(finals(results, list(map(name, PAPERS_FOUR))), [(name(a), name(b)) for a, b in pairs])

    lab.judge(text, results, judge, rests_on)


def replicates(lab: Lab) -> None:
    specs = {j: f"dmcts(replicates={j})" for j in (1, 2, 10, 100, 500, 1000)}
    results = lab.compare("random-momdp", both_ways(list(specs.values())), lab.size(10_000, 300))
    gap = results.levels.gap

    def small_is_worse(results: Results, name: Rename) -> Verdict:
        pairs = [(name(specs[100]), name(specs[j])) for j in (1, 2)]
        return ahead(finals(results, [name(specs[j]) for j in (1, 2, 100)]), pairs)

    def no_gain(results: Results, name: Rename) -> Verdict:
        base, *larger = finals(results, [name(specs[j]) for j in (100, 500, 1000)]).values()
        gains = [[(own[seed] - base[seed]) / gap for seed in own if seed in base] for own in larger]
        return within(dict(zip(("J = 500", "J = 1000"), gains)), "The gain in score over J = 100", None, 0.05)

    rests_on = "our choice of the problem's horizon and seed."
    lab.judge("Small J is worse", results, small_is_worse, rests_on)
    lab.judge("There is no gain past J = 100", results, no_gain, f"{rests_on} The margin of 0.05 is ours too.")
    lab.figures["paper-settings"] = plots.curves(results.only(list(specs.values())))
    lab.figures["normalized"] = plots.curves(results.only(both_ways(list(specs.values()))[len(specs) :]))


def _stocks(utility: str, lab: Lab) -> None:
    results = lab.compare("stocks", both_ways(PAPERS_FOUR), lab.size(1000, 200), utility)
    _order(lab, results, "DMCTS is ahead of NLU-MCTS", [("dmcts", "nlu-mcts")], _STOCKS)
    lab.figures["curves"] = plots.curves(results)


risk_seeking = partial(_stocks, "risk-seeking")
risk_averse = partial(_stocks, "risk-averse")


def fishwood(lab: Lab) -> None:
    results = lab.compare("fishwood", both_ways(PAPERS_FOUR), lab.size(10_000, 400))
    _order(lab, results, "DMCTS is ahead of NLU-MCTS", [("dmcts", "nlu-mcts")], "our choices of tree reuse and ties.")
    _order(lab, results, "NLU-MCTS is ahead of EUPG", [("nlu-mcts", "eupg")], _LEARNERS)
    _order(lab, results, "EUPG is ahead of C51", [("eupg", "c51")], _LEARNERS)
    lab.figures["curves"] = plots.curves(results)


def redeed(lab: Lab) -> None:
    episodes = lab.size(10_000, 150)
    results = lab.compare("redeed", both_ways(PAPERS_FOUR), episodes)
    rests_on = f"{_REDEED} Also {_LEARNERS}"
    _order(lab, results, "DMCTS is ahead of EUPG", [("dmcts", "eupg")], rests_on)
    _order(lab, results, "EUPG is ahead of NLU-MCTS", [("eupg", "nlu-mcts")], rests_on)
    _order(lab, results, "C51 is last", [(other, "c51") for other in PAPERS_FOUR[:3]], rests_on)
    papers = {"dmcts": -1.54e21, "eupg": -1.75e21, "nlu-mcts": -1.80e21}

    def levels(results: Results, name: Rename) -> Verdict:
        found = finals(results, list(map(name, papers)))
        ratios = {name(agent): [u / level for u in found[name(agent)].values()] for agent, level in papers.items()}
        return within(ratios, "Final utility divided by the paper's", 0.9, 1.1)

    text = "DMCTS reaches -1.54e21, EUPG -1.75e21 and NLU-MCTS -1.80e21"
    lab.judge(text, results, levels, f"{_REDEED} The margin of 10% is ours too.")
    lab.figures["curves"] = plots.curves(results)
    lab.figures["close-up"] = plots.curves(results.only(list(PAPERS_FOUR)), first=episodes * 6 // 10)


def utilities(lab: Lab) -> None:
    agents, episodes = both_ways(["dmcts"]), lab.size(10_000, 1000)
    studies = {u: lab.compare("fishwood", agents, episodes, u, part=u) for u in ("u1", "u2", "u3", "u4")}

    def score(utility: Any, levels: Levels) -> Any:
        return (utility - levels.random) / levels.gap

    def is_good(results: Results, name: Rename) -> Verdict:
        label = name("dmcts")
        scores = [score(final, results.levels) for final in finals(results, [label])[label].values()]
        return within({"score": scores}, "The score", 0.8, None)

    for utility, results in studies.items():
        lab.judge(
            f"DMCTS learns a good policy for {utility}", results, is_good, "our reading of 'good' as a score of 0.8."
        )

    def draw(figure: Figure) -> None:
        grid, style, handles = figure.subplots(2, 2, sharex=True, sharey=True), plots.styles(agents), {}
        for axes, (utility, results) in zip(itertools.chain(*grid), studies.items()):
            for agent in (agent for agent in results.agents if agent.runs):
                scaled = score(np.array(results.judged(agent)), results.levels)
                handles[agent.label] = plots.band(axes, scaled, style[agent.label])
            axes.axhline(1, color="black", linestyle="--", linewidth=1)
            axes.set_title(utility, fontsize=10)
        figure.supxlabel("Episode", fontsize=10)
        figure.supylabel("Adjusted score (0 random, 1 optimum)", fontsize=10)
        legend(figure, handles)

    lab.figures["scaled"] = draw
