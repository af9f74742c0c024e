from esrlab.envs import make
from esrlab.experiments import compare


def test_an_environment_keeps_its_discount_unless_one_is_given():
    discounted = make("fishwood", discount=0.9)
    assert [make(discounted, **given).task.discount for given in ({}, {"discount": 1.0})] == [0.9, 1.0]
    assert type(make("fishwood").task.discount) is float
    for given, discount in (({}, 0.9), ({"discount": 1}, 1.0)):
        assert compare(discounted, "random", episodes=2, seeds=1, jobs=1, **given)["discount"] == discount
