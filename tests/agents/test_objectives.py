"""No default changes what is maximised in silence."""

from pathlib import Path

import numpy as np
import pytest

from esrlab.envs import EsrlabWarning, from_arrays, make
from esrlab.experiments import compare
from esrlab.trainers import train

TINY = {"episodes": 2, "seeds": 1, "jobs": 1, "n_exec": 0}
# Take 1 now, or 2 at the last of 120 steps.
LEASE = "\n".join(
    [
        "state,action,next_state,probability,money",
        "start,now,end,1,1",
        "start,later,t1,1,0",
        *(f"t{t},now,t{t + 1},1,{2 * (t == 119)}" for t in range(1, 120)),
    ]
)
pytestmark = pytest.mark.filterwarnings("ignore::esrlab.envs.EsrlabWarning")


@pytest.mark.parametrize("agent", ["esr-ppo", "esr-c51"])
def test_a_default_gamma_is_named_in_the_report(agent):
    Path("lease.csv").write_text(LEASE)
    agents = [agent, f"{agent}(gamma=1)", f"{agent}(gamma=0.99)"]
    with pytest.warns(EsrlabWarning, match="gamma=0.99, its default"):
        (caution,) = compare("lease.csv", agents, horizon=120, out="out", **TINY)["cautions"]
    assert caution.startswith(f"{agent} discounts") and "37% as much" in Path("out/report.html").read_text()
    assert compare("lease.csv", agent, horizon=100, **TINY)["cautions"] == []


@pytest.mark.slow
def test_with_the_gamma_that_the_caution_names_the_later_prize_is_taken():
    Path("lease.csv").write_text(LEASE)
    assert (
        train(make("lease.csv", horizon=120), "esr-ppo(gamma=1)", episodes=600, n_exec=0).utilities[-50:].mean() > 1.9
    )


def test_the_notes_say_who_maximises_something_else_by_design():
    agents = ["c51", "esr-c51", "esr-ppo", "esr-ppo(entropy=0)", "mocac", "eupg"]
    notes = compare("fishwood", agents, **TINY)["notes"]
    assert [note.split()[0] for note in notes] == ["c51", "esr-ppo", "mocac"]
    assert "each step's own utility" in notes[0] and "entropy=0.3" in notes[1]
    assert compare("fishwood", "c51", utility="fish + 2 * wood", **TINY)["notes"] == []


def test_mocac_says_when_its_clipping_hides_a_rare_prize():
    Path("t.csv").write_text(
        "state,action,next_state,probability,money\ns,safe,end,1,1\ns,lottery,end,0.998,0\ns,lottery,end,0.002,10000\n"
    )
    assert "rare outcomes" in " ".join(compare("t.csv", "mocac", **TINY | {"episodes": 200, "n_exec": 50})["cautions"])
    assert compare("fishwood", "mocac", **TINY | {"episodes": 30, "n_exec": 2})["cautions"] == []


@pytest.mark.parametrize(
    "utility, width, is_hidden",
    [
        ("reward == 31", 8, True),
        ("30.5 < reward < 31.5", 8, True),
        ("reward == 31", 2048, False),
        ("reward >= 31", 8, False),
        ("-(reward - 31) ** 2", 32, False),
    ],
)
def test_graph_mcts_says_when_its_bins_hide_the_target(utility, width, is_hidden):
    dice = from_arrays(np.full((3, 2, 3), 1 / 3), np.tile([[0, 3, 7], [1, 4, 9]], (3, 1, 1)), order="SAS")
    summary = compare(
        dice, f"graph-mcts(width={width})", utility=utility, horizon=8, **TINY | {"episodes": 40, "n_exec": 2}
    )
    assert ("hide the target" in " ".join(summary["cautions"])) == is_hidden
