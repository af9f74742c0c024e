"""Runs the commands and the Python of each docs page, in order, at a small size."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SLOW = {"your-problem.md", "adding-an-agent.md"}
SMALL = {
    "compare": "--episodes 30 --seeds 2 --jobs 1",
    "tune": "--episodes 10 --seeds 1 --trials 2 --jobs 1",
    "evaluate": "--episodes 5 --jobs 1",
    "reproduce": "bts-evolution --quick",
    "run": "--jobs 1",
}


@pytest.mark.filterwarnings("ignore::esrlab.envs.EsrlabWarning")
@pytest.mark.parametrize(
    "page", [pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW)) for page in PAGES]
)
def test_the_page_works_as_written(page, esrlab, examples):
    text, names = page.read_text(), {"__name__": "__main__"}
    grid = examples / "study.toml"
    grid.write_text(re.sub(r"episodes = \d+", "episodes = 10", grid.read_text()))
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    for language, code in re.findall(r"```(\w*)\n(.*?)```", text, re.DOTALL):
        if saved := re.match(r"# (\S+\.(?:py|toml|csv))\n", code):
            Path(saved[1]).write_text(code[saved.end() :])
        elif language == "python":
            exec(code, names)
        elif language == "sh":
            for words in (shlex.split(line, comments=True) for line in code.replace("\\\n", " ").splitlines()):
                if words[:1] == ["esrlab"] and "--cluster" not in words:  # the cluster's test runs those
                    result = esrlab(*words[1:], *SMALL.get(words[1], "").split())
                    assert result.exit_code == 0, (words, result.output)


@pytest.mark.slow
def test_the_tour_runs(spawn):
    shutil.copy(ROOT / "examples/tour.ipynb", ".")
    process = spawn("ipython", f"--ipython-dir={Path.cwd()}", "-c", "%run tour.ipynb")
    shown, errors = process.communicate()
    assert process.returncode == 0 and "Winner: graph-mcts" in shown and "policy-2 k" in shown, shown + errors
    assert sorted(path.name for path in Path("runs").iterdir()) == ["fishwood", "fishwood-2", "front-fishwood"]
