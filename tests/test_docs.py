"""Runs the commands and the Python of each docs page, and holds the figures that it states to the product's."""

import json
import re
import shutil
from pathlib import Path

import pytest
import stated_results  # noqa: F401 (it registers its claims)
import stated_settings  # noqa: F401
from pages import CLAIMS, ROOT, Page, agrees, commands_in

PAGES = ["README.md", *sorted(path.name for path in ROOT.glob("docs/*.md"))]
SLOW = {"your-problem.md", "gymnasium.md", "adding-an-agent.md", "stable-baselines3.md", "scorecard.md"}
SLOW |= {"formats.md", "risk.md", "suite.md", "tensorboard.md", "aiming.md", "export.md", "deep-dmcts.md", "memory.md"}
SLOW |= {"continuous-control.md"}
SMALL = {
    "compare": "--episodes 30 --seeds 2 --jobs 1",
    "tune": "--episodes 10 --seeds 1 --trials 2 --jobs 1",
    "evaluate": "--episodes 5 --jobs 1",
    "reproduce": "bts-evolution --quick",
    "run": "--jobs 1",
    "scorecard": "--problem recall --seeds 1 --jobs 1",
}
FEW_STEPS = " --steps 200 --evaluations 1 --eval-episodes 10 --seeds 1"
# Numbers that follow a command and are not its result: examples, definitions, and settings that no command shows.
NOT_RESULTS = {
    "README.md": ["pymdptoolbox 4.0b3"],
    "deciding.md": ["Timesteps count from 0", "falls short of in 20%", "or about 5 seconds"],
    "gymnasium.md": ["numbered from 0", "to a millionth"],
    "long-studies.md": ["at 80 fixed returns", "over 2% of the time", "it draws ten at random"],
    "observations.md": ["formats 1 and 2"],
    "studies.md": ["130 after Ctrl-C", "Agarwal et al. (2021)", "a score of 1 is"],
    "your-problem.md": [
        "the first four above",
        "the four names",
        "sum to 1, but for rounding: three",
    ],
}
# Results that take minutes to repeat.
NOT_REPEATED = {
    "gymnasium.md": [
        "(standard error {}) `graph-mcts` averages {} and the flat planner {}.",
        "Without the wrapper the flat planner gets {},",
        "trains `esr-ppo` for {} steps on or-gymnasium's Newsvendor, whose orders may be {} times",
        "On the same {} episodes, {} seeds earn {}, {} and {};",
        "ordering half the mean demand earns {}, and the critical fractile {}.",
    ],
}

pytestmark = pytest.mark.filterwarnings("ignore::esrlab.envs.EsrlabWarning")


class CommandLine:
    def __init__(self, run):
        self.run = run

    def json(self, *words):
        result = self.run(*words, "--json")
        assert result.exit_code == 0, (words, result.output)
        return json.loads(result.stdout)

    def refusal(self, *words):
        result = self.run(*words)
        assert result.exit_code == 2, (words, result.output)
        return result.output


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in PAGES])
def test_the_page_works_as_written_at_a_small_size(name, esrlab, examples):
    page, names = Page(name), {"__name__": "__main__"}
    grid = examples / "study.toml"
    grid.write_text(re.sub(r"episodes = \d+", "episodes = 10", grid.read_text()))
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.text):
        assert (page.path.parent / link).exists(), link
    for language, code in page.blocks:
        if saved := re.match(r"# (\S+\.(?:py|toml|csv))\n", code):
            Path(saved[1]).write_text(code[saved.end() :])
        elif language == "python":
            exec(code, names)
        elif language == "sh":
            for words in commands_in(code):
                if "--cluster" not in words:  # the cluster's test runs those
                    small = SMALL.get(words[0], "") + (
                        FEW_STEPS if "--steps" in words and words[0] == "compare" else ""
                    )
                    result = esrlab(*words, *small.split())
                    assert result.exit_code == 0, (words, result.output)


@pytest.mark.parametrize(
    "claim", [pytest.param(claim, id=claim.measure.__name__, marks=[pytest.mark.slow] * claim.slow) for claim in CLAIMS]
)
def test_the_stated_figures_are_true(claim, esrlab, examples):
    page = Page(claim.page)
    stated = [figure for quotation in claim.quotations for figure in page.figures(quotation)]
    measured = claim.measure(page, CommandLine(esrlab))
    wrong = [(figure, value) for figure, value in zip(stated, measured, strict=True) if not agrees(figure, value)]
    assert not wrong, f"{page.name}: (stated, measured) differ in {claim.quotations}"


@pytest.mark.parametrize("name", PAGES)
def test_every_figure_that_follows_a_command_is_checked(name):
    checked = [quotation for claim in CLAIMS if claim.page == name for quotation in claim.quotations]
    unchecked = Page(name).figures_after_code(but=checked + NOT_RESULTS.get(name, []) + NOT_REPEATED.get(name, []))
    assert not unchecked, f"Add a claim to stated_results.py for each of {unchecked}, or quote it in NOT_RESULTS"


@pytest.mark.parametrize(
    "stated, value, expected",
    [
        ("1.40", 1.3998, True),
        ("1.40", 1.394, False),
        ("−1.566e21", -1.5664e21, True),
        ("−0.056", 0.056, False),
        ("7,796", 7795.8, True),
        ("1,000", 1001, False),
        ("six", 6, True),
        ("six", 7, False),
        ("tablets", "watch", False),
    ],
)
def test_figures_are_compared_as_the_page_rounds_them(stated, value, expected):
    assert agrees(stated, value) == expected


@pytest.mark.slow
def test_the_tour_runs(spawn):
    shutil.copy(ROOT / "examples/tour.ipynb", ".")
    process = spawn("ipython", f"--ipython-dir={Path.cwd()}", "-c", "%run tour.ipynb")
    shown, errors = process.communicate()
    assert process.returncode == 0 and "Winner: graph-mcts" in shown and "policy-2 k" in shown, shown + errors
    assert sorted(path.name for path in Path("runs").iterdir()) == ["fishwood", "fishwood-2", "front-fishwood"]
