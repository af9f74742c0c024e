import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from esrlab.envs import InputError, make
from esrlab.envs.utility.utility import Utility


def utility(text):
    return Utility(text, ("fish", "wood"), {})


@pytest.mark.parametrize(
    "text, expected",
    [
        ("min(fish, wood // 2)", 2),
        ("2 * fish^2 + 1", 19),
        ("-fish^2", -9),
        ("2^fish^2", 512),
        ("r[0] * 0.9 ** -r[1]", 3 * 0.9**-5),
        ("max(r) - min(r) + sum(r) + prod(r) + r[-1]", 2 + 8 + 15 + 5),
        ("sqrt(abs(-fish)) + exp(1) + log(wood) + floor(2.7) + ceil(2.2)", 3**0.5 + math.e + math.log(5) + 5),
        ("10 if 1 < fish <= 3 and not wood == 4 else -1", 10),
        ("log(fish - 3) if fish > 3 else 7", 7),
        ("(fish >= 3) + (fish != 3) + (wood > 5 or fish)", 4),
        ("FISH × Wood − r['fish']", 12),
        ("-wood // 2 + -wood % 3", -2),
    ],
)
def test_expressions_mean_what_people_expect(text, expected):
    assert utility(text)([3, 5]) == pytest.approx(expected)


TERMS = st.recursive(
    st.sampled_from(["fish", "wood", "2", "0.5"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(["({} + {})", "({} - {})", "({} * {})", "min({}, {})", "({} < {})", "({} if {} else 3)"]),
        inner,
        inner,
    ),
    max_leaves=10,
)


@given(TERMS, st.integers(-9, 9), st.integers(-9, 9))
def test_expressions_agree_with_python(text, fish, wood):
    assert utility(text)([fish, wood]) == eval(text, {"fish": fish, "wood": wood})


@given(TERMS, st.integers(-9, 9), st.integers(-9, 9))
def test_what_is_called_linear_is(text, fish, wood):
    u = utility(text)
    weighted = u([0, 0]) + fish * (u([1, 0]) - u([0, 0])) + wood * (u([0, 1]) - u([0, 0]))
    assert not u.is_linear or u([fish, wood]) == weighted


@pytest.mark.parametrize(
    "text, message",
    [
        ("r1 + r2", r"objectives are: fish \(r\[0\]\), wood \(r\[1\]\)"),
        ("fsh", "Did you mean 'fish'"),
        ("r[2]", "not an objective"),
        ("mn(fish)", "Did you mean 'min'"),
        ("min(fish,", "never closed"),
        ("", "Cannot use"),
        ("__import__('os').system('true')", "not allowed"),
        ("fish.__class__", "not allowed"),
        ("[x for x in r]", "not allowed"),
        ("open('f')", "no function"),
        ("fish" + "+1" * 6000, "longer than"),
        ("-" * 3000 + "fish", "nested"),
        ("(1<" * 40 + "fish" + "<2)" * 40, "too large"),
    ],
)
def test_unsafe_or_malformed_expressions_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        utility(text)


@pytest.mark.parametrize(
    "text, what",
    [
        ("log(fish - 3)", "infinity"),
        ("max(0, sqrt(-wood))", "NaN"),
        ("9**9**9**9", "infinity"),
        (lambda r: math.nan, "NaN"),
    ],
)
def test_an_undefined_utility_shows_the_return(text, what):
    with pytest.raises(InputError, match=rf"{what} for the return \(fish=3, wood=5\)"):
        utility(text)([3, 5])


def test_a_function_from_a_file_shows_its_own_traceback(tmp_path):
    (tmp_path / "mine.py").write_text("def ratio(r):\n    return float(r[0]) / float(r[1])\n")
    u = make("fishwood", "mine.py:ratio").task.utility
    assert u([3, 2]) == 1.5
    with pytest.raises(InputError, match=r'(?s)wood=0.*mine.py", line 2.*ZeroDivisionError') as caught:
        u([3, 0])
    assert "utility.py" not in str(caught.value)
