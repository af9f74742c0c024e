import json
from pathlib import Path
from typing import Any

import pytest

from esrlab.agents import C51, Dmcts, EsrC51, Mocac
from esrlab.agents.attachments import UserClass, attached_option
from esrlab.agents.random import Random
from esrlab.agents.registry import blueprint
from esrlab.envs import InputError, make
from esrlab.envs.problems.stocks import Stocks
from esrlab.experiments import compare, load_agent, tune
from esrlab.trainers import train
from esrlab.trainers.migrations import as_begun

pytestmark = pytest.mark.filterwarnings("ignore::esrlab.envs.EsrlabWarning")


class Same(Dmcts):
    pass


class Few(Dmcts):
    replicates = 7


class Stated(Dmcts):
    replicates = 100  # as Dmcts has it, but chosen


class FewByArgument(Dmcts):
    def __init__(self, task, rng, replicates=9, **options):
        super().__init__(task, rng, replicates=replicates, **options)


class NoOptions(Dmcts):
    def __init__(self, task, rng):
        super().__init__(task, rng)


def subclass(parent):
    return type("Child", (parent,), {})


@pytest.mark.parametrize(
    ("agent", "replicates"),
    [
        (Dmcts, 500),
        (Same, 500),
        (subclass(Same), 500),
        ((Same, {"replicates": 3}), 3),
        (Few, 7),
        (subclass(Few), 7),
        (Stated, 100),
        (FewByArgument, 9),
        (NoOptions, 100),
    ],
)
def test_a_subclass_inherits_a_problems_default_unless_it_has_its_own(agent, replicates):
    assert train("stocks", agent, episodes=1).agent.replicates == replicates


def test_the_bounds_of_c51s_returns_go_to_its_subclasses_and_never_to_esr_c51():
    agents = (C51, subclass(C51), EsrC51, subclass(EsrC51))
    assert [blueprint(agent, make("fishwood")).options["v_max"] for agent in agents] == [2, 2, None, None]


def test_a_run_folder_keeps_its_options(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Stocks, "agent_defaults", lambda self, task: {})
        train("stocks", Same, episodes=2, out="before")
    train("stocks", Same, episodes=2, out="after")
    assert [train("stocks", Same, episodes=3, out=out).agent.replicates for out in ("before", "after")] == [100, 500]
    train("stocks", (Same, {"replicates": 3}), episodes=2, out="given")
    with pytest.raises(InputError, match="replicates was 3 and is now 500"):
        train("stocks", Same, episodes=3, out="given")


def test_a_tuning_keeps_its_options_even_if_it_was_stopped(monkeypatch):
    def first_trials_replicates(out):
        """The first trial has the defaults."""
        log = tune("stocks", Same, trials=1, episodes=2, seeds=1, jobs=1, out=out)
        replicates = log.pop("agents")[0]["options"]["replicates"]
        Path(out, "tuning.json").write_text(json.dumps(log))
        return replicates

    with monkeypatch.context() as patch:
        patch.setattr(Stocks, "agent_defaults", lambda self, task: {})
        assert first_trials_replicates("before") == 100
    assert [first_trials_replicates(out) for out in ("before", "before", "after", "after")] == [100, 100, 500, 500]


def test_subclasses_of_learners_go_on_with_the_algorithm_that_was_stored():
    env = make("fishwood")
    c51, mocac = (as_begun(blueprint(subclass(cls), env), {}).options for cls in (EsrC51, Mocac))
    assert (c51["gamma"], c51["lookahead"], mocac["trace"], mocac["batch"]) == (1, 1, 0, 10**9)


class Advised(Random):
    adviser: Any = attached_option(None, "A class.", UserClass("adviser"))


def test_any_option_can_name_a_class_that_is_stored_and_watched():
    Path("advice.py").write_text("class Advice:\n    action = 1\n")
    settings = {"agents": [(Advised, {"adviser": "advice.py:Advice"})], "seeds": 1, "jobs": 1, "out": "out"}
    compare("fishwood", episodes=2, **settings)
    (stored,) = json.loads(Path("out/study.json").read_text())["agents"]
    assert stored["options"] == {"adviser": "Advice"}
    assert stored["adviser_reference"] == f"{Path('advice.py').resolve()}:Advice"
    assert load_agent("out", classes=Advised).adviser.action == 1
    Path("advice.py").write_text("class Advice:\n    action = 0\n")
    with pytest.raises(InputError, match="adviser of .* has changed"):
        load_agent("out", classes=Advised)
    with pytest.raises(InputError, match="the adviser is defined differently"):
        compare("fishwood", episodes=3, **settings)
