import gc

import numpy as np
import pytest

import esrlab.agents
from esrlab.agents.registry import BUILT_IN
from esrlab.core.native.structs import Struct
from esrlab.envs import InputError, make
from esrlab.experiments.checking import check
from esrlab.trainers import train

AGENTS = [*(name for name in BUILT_IN if name != "policy"), "eupg(critic=True)"]
SLOW = ("esr-ppo", "capped-ppo", "sb3", "esr-sac")


def problem_for(agent, usual):
    """One with continuous actions, for the agent that takes no others."""
    return make("stake", horizon=13) if agent == "esr-sac" else make(usual)


@pytest.mark.parametrize("agent", [pytest.param(each, marks=[pytest.mark.slow] * (each in SLOW)) for each in AGENTS])
def test_it_passes_every_check(agent):
    statuses = {result["name"]: (result["status"], result["message"]) for result in check(agent)["checks"]}
    if agent == "random":
        assert statuses.pop("learns a tiny task")[0] == "skipped"
    assert set(statuses.values()) == {("ok", "")}, statuses


@pytest.mark.parametrize("agent", AGENTS)
def test_it_spends_exactly_its_budget(agent):
    result = train(problem_for(agent, "fishwood"), agent, episodes=4, n_exec=3)
    spent = (0, 0) if agent == "random" else (4 * 13 * 3, 4 * 3 * sum(range(14)))
    assert (result.executions, result.simulated_steps) == spent


@pytest.mark.parametrize("agent", AGENTS)
@pytest.mark.slow
def test_it_stays_finite_on_redeed_and_resumes_exactly(agent, tmp_path):
    env = problem_for(agent, "redeed")
    train(env, agent, episodes=6, out=tmp_path / "run")
    resumed, whole = train(env, agent, episodes=15, out=tmp_path / "run"), train(env, agent, episodes=15)
    assert resumed.returns.tolist() == whole.returns.tolist()
    assert np.isfinite(list(whole.agent.metrics().values())).all()
    networks = [each for each in vars(whole.agent).values() if hasattr(each, "tensors")]
    assert all(tensor.isfinite().all() for network in networks for tensor in network.tensors())


@pytest.mark.parametrize("agent", AGENTS)
def test_its_memory_is_freed_as_soon_as_its_run_is_dropped(agent):
    def alive():
        return sum(issubclass(type(thing), Struct) for thing in gc.get_objects())

    def left_by(agent, out):
        before = alive()
        train(env, agent, episodes=20, out=out)
        return alive() - before

    env = problem_for(agent, "fishwood")
    train(env, agent, episodes=20)
    gc.disable()
    try:
        # The simulator of a Gymnasium environment waits for the collector, whichever the agent.
        assert left_by(agent, "run") == (left_by("random", "other") if agent == "esr-sac" else 0)
    finally:
        gc.enable()


@pytest.mark.parametrize(
    "agent, message",
    [
        ("dmct", "Did you mean 'dmcts'"),
        ("dmcts(replicate=5)", "Did you mean 'replicates'"),
        ("dmcts(replicates=0)", "at least 1"),
        ("dmcts(replicates=2.5)", "whole number"),
        ("eupg(hidden=(0,))", "at least 1"),
        ("c51(v_min=3)", "v_min below v_max"),
        ("graph-mcts(share='stationery')", "Did you mean 'stationary'"),
        ("mocac(atoms=100)", r"100\^2 cells.*mocac\(atoms=64\)"),
        (dict, "not an agent"),
    ],
)
def test_bad_agents_are_refused(agent, message):
    with pytest.raises(InputError, match=message):
        train("fishwood", agent)


@pytest.mark.parametrize("name", sorted(BUILT_IN.keys() - {"random", "policy"}))
def test_a_built_in_class_and_its_subclass_play_as_the_name_does(name):
    cls = getattr(esrlab.agents, BUILT_IN[name].partition(":")[2])
    stocks, momdp = problem_for(name, "stocks"), problem_for(name, "random-momdp")
    by_name, by_class = (train(stocks, agent, episodes=10) for agent in (name, cls))
    assert by_name.returns.tolist() == by_class.returns.tolist()
    by_class, by_subclass = (train(momdp, agent, episodes=10) for agent in (cls, type("Mine", (cls,), {})))
    assert by_class.returns.tolist() == by_subclass.returns.tolist()
