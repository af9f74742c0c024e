from esrlab.envs import make
from esrlab.experiments.studies.cost import long_wait
from esrlab.experiments.studies.study import design
from esrlab.trainers.budget import Budget


def test_a_long_budget_is_announced_with_its_steps_and_the_way_out():
    def notice(spec, n_exec):
        return long_wait(design(make(spec), ["graph-mcts", "random"], Budget(1000), n_exec, 5))

    assert f"{2 * 1000 * 5 * 500 * 501 / 2:.1e}" in notice("CartPole-v1", 2) and "--n-exec 0" in notice(
        "CartPole-v1", 2
    )
    assert notice("CartPole-v1", 0) is None and notice("fishwood", 2) is None
