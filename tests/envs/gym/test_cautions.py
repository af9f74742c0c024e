"""What runs, but may mislead: hidden state, state that outlives reset, and observations outside their space."""

import inspect
import json
import re
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers

from esrlab.core.waiting import Effort
from esrlab.envs import EsrlabWarning, make
from esrlab.experiments import compare, evaluate
from esrlab.experiments.checking import check
from esrlab.trainers import train


class Doors(gymnasium.Env):
    """After `wait` steps, guess the door that was drawn at step `drawn`."""

    observation_space, action_space = spaces.Discrete(1), spaces.Discrete(3)

    def __init__(self, wait=0, drawn=0, luck=0.0):
        self.horizon, self.drawn, self.luck = wait + 1, drawn, luck

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.t = 0
        self.door = int(self.np_random.integers(3)) if self.drawn == 0 else None
        return 0, {}

    def step(self, action):
        self.t += 1
        self.door = int(self.np_random.integers(3)) if self.t == self.drawn else self.door
        wins = action == self.door or self.np_random.random() < self.luck
        return 0, float(wins and self.t == self.horizon), False, False, {}


class Redraw(gymnasium.Wrapper):
    def snapshot(self):
        return None

    def restore(self, snapshot):
        self.unwrapped.door = int(self.np_random.integers(3))


class Rotate(Redraw):
    """Fair, though what it draws depends on what was hidden."""

    def restore(self, snapshot):
        self.unwrapped.door = int(self.unwrapped.door + self.np_random.integers(3)) % 3


class Keep(Redraw):
    def restore(self, snapshot):
        pass


def cautions(env, n_exec=2, **settings):
    env = make(env, **settings)
    return env.source.verify(env.task, n_exec > 0, Effort())


@pytest.mark.parametrize(
    "env",
    [
        Doors(),
        Doors(wait=40),
        Doors(wait=5, drawn=3),
        Doors(luck=0.9),
        Keep(Doors()),
        "Blackjack-v1(max_episode_steps=20)",
    ],
)
def test_hidden_state_is_found_if_the_study_simulates(env):
    assert list(cautions(env)) == ["hidden state"] and not cautions(env, n_exec=0)


@pytest.mark.filterwarnings("always::esrlab.envs.EsrlabWarning")
def test_a_study_that_sees_hidden_state_says_so_first_and_names_no_winner(esrlab):
    Path("doors.py").write_text("import gymnasium\nfrom gymnasium import spaces\n" + inspect.getsource(Doors))
    assert [each["name"] for each in check("doors.py:Doors")["checks"] if each["status"] != "ok"] == ["no foretelling"]
    settings = "--n-exec 30 --episodes 1 --seeds 20 --jobs 1 --out out --agent graph-mcts --agent random"
    result = esrlab("compare", "doors.py:Doors", *settings.split())
    summary, page = json.loads(Path("out/summary.json").read_text()), Path("out/report.html").read_text()
    assert result.exit_code == 0 and result.stderr.startswith("Warning: Simulation reveals hidden state")
    assert summary["agents"][0]["final_utility"] == 1 and summary["winner"] is None
    assert "hidden state" in summary["cautions"][0] and page.index("hidden state") < page.index("Utility <code>")
    assert json.loads(esrlab("report", "out", "--json").stdout)["winner"] is None
    assert evaluate("out", episodes=1, jobs=1)["cautions"] == summary["cautions"]


@pytest.mark.parametrize("wrapper", [Redraw, Rotate])
def test_a_wrapper_that_draws_the_hidden_part_anew_makes_it_fair(wrapper):
    env = make(wrappers.TimeLimit(wrapper(Doors()), 1))
    wins = [train(env, "graph-mcts", episodes=1, n_exec=30, seed=seed).utilities[0] for seed in range(100)]
    assert not cautions(env) and np.mean(wins) == pytest.approx(1 / 3, abs=0.15)


@pytest.mark.parametrize(
    "spec, utility",
    [
        *((spec, None) for spec in ("FrozenLake-v1", "Taxi-v4", "CartPole-v1", "esrlab/stocks-v0")),
        *((spec, "r[0]") for spec in ("deep-sea-treasure-v0", "resource-gathering-v0", "four-room-v0")),
        *((f"examples/{name}", None) for name in ("bakery.py:Bakery", "blackjack.py:fair")),
        (lambda: wrappers.RecordEpisodeStatistics(gymnasium.make("FrozenLake-v1")), None),
    ],
)
def test_an_environment_that_hides_nothing_gets_no_caution(examples, spec, utility):
    assert not cautions(spec, utility=utility)


def test_check_says_when_it_cannot_tell():
    Path("noise.py").write_text(
        "import gymnasium\n"
        "def make():\n"
        "    space = gymnasium.spaces.Box(-9, 9, (400,))\n"
        "    env = gymnasium.make('CartPole-v1')\n"
        "    return gymnasium.wrappers.TransformObservation(env, lambda s: s.repeat(100), space)"
    )
    assert check("noise.py:make", horizon=5)["checks"][-2]["status"] == "skipped"


class Days(gymnasium.Env):
    """From day `first` on, action 1 pays the day's number, or shows `odd`."""

    horizon, observation_space, action_space, day = 2, spaces.Box(0, 1, (2,)), spaces.Discrete(2), 0

    def __init__(self, first=0, odd=None):
        self.first, self.odd = first, odd

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.day += 1
        return self.np_random.random(2), {}

    def step(self, action):
        late = action and self.day >= self.first
        if self.odd is not None:
            return self.odd if late else np.zeros(2), 0.0, False, False, {}
        return np.zeros(2), float(late * self.day), False, False, {}


@pytest.mark.parametrize(
    "env, cause",
    [
        (Days(), r"outlives reset\(\) \(Days.day"),
        (Days(first=300), r"outlives reset\(\) \(Days.day"),
        (wrappers.NormalizeReward(Redraw(Doors())), "outlives reset.*NormalizeReward.return_rms"),
        (wrappers.NormalizeObservation(Days(odd=np.zeros(2))), "outlives reset.*NormalizeObservation.obs_rms"),
        (Days(odd=np.array([np.nan, 0])), "NaN"),
        (Days(first=300, odd=np.array([np.inf, 0])), "NaN or infinity"),
        (Days(odd=np.array([0, 7])), "is outside Box"),
        (Days(odd=0.5), "shape"),
        (
            wrappers.TransformObservation(Redraw(Doors()), lambda s: s + 10, spaces.Discrete(2)),
            "10 is outside Discrete",
        ),
    ],
)
def test_a_study_runs_and_its_caution_names_the_cause(env, cause, monkeypatch):
    monkeypatch.setattr("esrlab.experiments.studies.study.utilities_of", lambda *given: [0.0])  # saves time
    monkeypatch.setattr("esrlab.envs.gym.checks.hidden.EPISODES", 40)
    with pytest.warns(EsrlabWarning, match=cause):
        summary = compare(env, "random", horizon=2, episodes=400, seeds=1, jobs=1, out="out")
    assert not summary["failures"] and any(re.search(cause, caution) for caution in summary["cautions"])
    assert not summary["reveals_hidden_state"]


def test_a_run_that_uses_up_its_environment_still_finishes():
    class Finite(Days):
        def step(self, action):
            return np.zeros(2), np.zeros(403)[self.day], False, False, {}

    with pytest.warns(EsrlabWarning, match="outlives reset"):
        assert len(train(Finite, "random", episodes=400, n_exec=0).utilities) == 400
