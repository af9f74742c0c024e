import importlib
import os
import sys
from pathlib import Path

import mo_gymnasium
import numpy as np
import pytest
from folders import contents

from esrlab.core import usercode
from esrlab.core.identity.contents import code_digest
from esrlab.core.identity.fingerprints import matches
from esrlab.envs import InputError, make
from esrlab.experiments import compare, evaluate, load_agent

SMALL = {"episodes": 3, "seeds": 1, "jobs": 1, "out": "out"}
CHANGES = {
    "a global in a comprehension": "W = [1, @]\ndef u(r): return sum(W[i] * r[i] for i in range(2))",
    "a helper in a comprehension": "def h(x): return x ** @\ndef u(r): return sum([h(x) for x in r])",
    "a keyword's default": "def u(r, *, k=@): return k * r[0]",
    "a set": "def u(r): return r[0] in {0, @}",
    "a global set": "HOLES = {0, @}\ndef u(r): return r[0] in HOLES",
    "a partial": "import functools\ndef f(r, k): return k * r[0] * @\nu = functools.partial(f, k=1)",
    "a cached helper": "import functools\nh = functools.cache(lambda x: x * @)\ndef u(r): return h(r[0])",
    "a compiled function": "import numba\nu = numba.njit(lambda r: r[0] * @)",
    "a static method": "class u:\n f = staticmethod(lambda: @)",
    "a property": "class u:\n f = property(lambda self: @)",
    "a private constant": "class u:\n _P = @",
    "a space": "import gymnasium\nclass u:\n action_space = gymnasium.spaces.Discrete(@)",
    "a closure": "def make(k): return lambda r: k * r[0]\nu = make(@)",
    "one of two lambdas": "v, u = (lambda r: 1), (lambda r: @)",
    "an object": "class U:\n def __init__(self, k): self.k = k\nu = U(@)",
    "a library's object": "import numpy\nu = numpy.poly1d([@, 1])",
    "a base class": "class B:\n def f(self): return @\nclass u(B): pass",
}


def digest_of(source):
    return code_digest(usercode.run_source(os.path.abspath("u.py"), source).u)


def in_a_notebook(source):
    names = {"__name__": "__main__"}
    exec(source, names)
    return code_digest(names["u"])


@pytest.mark.parametrize("run", [digest_of, in_a_notebook])
@pytest.mark.parametrize("name", CHANGES)
def test_every_change_shows_and_the_same_code_is_the_same(name, run):
    first, second, again = (run(CHANGES[name].replace("@", number)) for number in "232")
    assert first == again != second


def test_a_change_that_only_the_source_shows_is_seen():
    source = "def h(): return @\ndef u(r): return globals()['h']()"
    assert digest_of(source.replace("@", "2")) != digest_of(source.replace("@", "3"))


def test_comments_layout_and_unrelated_code_do_not_count():
    plain = "K = 2\ndef u(r): return K * r[0]"
    busy = '''"""Mine."""
import math
J = 3
K = 2  # a weight

class Other:
    x = J * math.pi

def u(r):
    """Twice."""
    return (K
            * r[0])

if __name__ == "__main__":
    print(u([1]))
'''
    assert digest_of(plain) == digest_of(busy)


AGENTS = """
from esrlab.agents import Agent
import choices

class Base(Agent):
    def state_dict(self): return {}
    def load_state_dict(self, state): pass

class First(Base):
    def act(self, situation): return choices.FIRST

class Second(Base):
    def act(self, situation): return 0
"""


@pytest.fixture
def files():
    texts = {
        "mine.py": AGENTS,
        "choices.py": "FIRST = 1\n",
        "taste.py": "def u(r):\n    return float(open('weight.txt').read()) * r[1]\n",
        "weight.txt": "1",
        "lake.py": "import gymnasium\ndef lake(): return gymnasium.make('FrozenLake-v1', is_slippery=True)\n",
    }
    for name, text in texts.items():
        Path(name).write_text(text)
    return lambda name, old, new: Path(name).write_text(Path(name).read_text().replace(old, new))


@pytest.mark.parametrize(
    "problem, edit, what",
    [
        (("fishwood", None), ("choices.py", "1", "0"), "agent"),
        (("fishwood", "taste.py:u"), ("taste.py", "r[1]", "r[0]"), "utility"),
        (("fishwood", "taste:u"), ("taste.py", "r[1]", "r[0]"), "utility"),
        (("fishwood", "taste.py:u"), ("weight.txt", "1", "2"), "utility"),
        pytest.param(("lake.py:lake", None), ("lake.py", "True", "False"), "environment", marks=pytest.mark.slow),
    ],
)
def test_after_an_edit_resume_and_evaluate_refuse(files, problem, edit, what):
    def study():
        return compare(problem[0], "mine.py:First", utility=problem[1], **SMALL)

    study(), study(), evaluate("out", episodes=1, jobs=1)
    before = contents("out")
    files(*edit)
    for use in (study, lambda: evaluate("out"), lambda: load_agent("out")):
        with pytest.raises(InputError, match=f"{what} .*(defined differently|has changed).*another --out"):
            use()
    assert contents("out") == before


def test_an_edit_to_one_agent_leaves_the_others_runs_good(files):
    compare("fishwood", "mine.py:First", **SMALL)
    files("mine.py", "return 0", "return 1")
    assert not compare("fishwood", ["mine.py:First", "mine.py:Second"], **SMALL)["missing"]


def test_workers_run_the_code_that_is_in_memory(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    Path("imported_early.py").write_text("def u(r): return 1\n")
    function = importlib.import_module("imported_early").u
    monkeypatch.setitem(sys.modules, "imported_early", sys.modules["imported_early"])
    Path("imported_early.py").write_text("def u(r): return 200\n")
    assert compare("fishwood", "random", utility=function, **SMALL | {"jobs": 2})["agents"][0]["final_utility"] == 1


def test_an_instance_is_known_by_its_settings_and_not_by_how_it_was_named():
    def fingerprint(env):
        return make(env, "r[0]", 5).fingerprint

    def weighted(*weights):
        return fingerprint(
            mo_gymnasium.wrappers.LinearReward(mo_gymnasium.make("deep-sea-treasure-v0"), np.array(weights))
        )

    assert matches(weighted(1, 0), weighted(1, 0)) and not matches(weighted(1, 0), weighted(0, 1))
    used = mo_gymnasium.make("deep-sea-treasure-v0")
    used.reset(), used.step(3)
    assert matches(fingerprint("deep-sea-treasure-v0"), fingerprint(used))
    used.unwrapped.sea_map = np.where(
        used.unwrapped.sea_map > 23, 99, used.unwrapped.sea_map
    )  # out of the probe's reach
    assert not matches(fingerprint("deep-sea-treasure-v0"), fingerprint(used))
