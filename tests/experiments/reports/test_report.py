import csv
import html
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from browser import CELLS, WIDTHS, in_browser

from esrlab.agents import Agent
from esrlab.experiments import compare, reproduce
from esrlab.experiments.paper.reproduction import EXPERIMENTS
from esrlab.experiments.reports.plots import _by_steps

ODD = "=<img src=x onerror=document.write(1)>$\\frac_$&%"


class Stays(Agent):
    def act(self, situation):
        return 1


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    out = tmp_path_factory.mktemp("report") / "out"
    compare("fishwood", ["dmcts", type(ODD, (Stays,), {})], episodes=50, seeds=3, jobs=1, out=out)
    return out


def test_labels_stay_text_in_every_format(study):
    assert html.escape(ODD) in (study / "report.html").read_text() and ODD not in (study / "report.html").read_text()
    with (study / "ranking.csv").open() as file:
        assert [row["Agent"] for row in csv.DictReader(file)] == ["dmcts", f"'{ODD}"]
    assert r"\textgreater{}\$\textbackslash{}frac\_\$\&\%" in (study / "pairwise.tex").read_text()
    assert all((study / name).read_bytes().startswith(b"%PDF") for name in ("curves.pdf", "returns.pdf"))


def test_the_page_stands_alone_in_a_browser(study):
    widths, cells, text = in_browser(study / "report.html", f"[{WIDTHS}, {CELLS}, document.body.innerText]")
    assert len(widths) == 4 and min(widths) > 500 and ODD in cells
    assert "dmcts beats every other agent" in text


def test_a_damaged_study_reports_what_is_there_and_names_what_is_not(study, esrlab):
    out = Path(shutil.copytree(study, "out"))
    record = out / "dmcts/seed-1/episodes.csv"
    record.write_bytes(b"\n".join(record.read_bytes().split(b"\n")[:11]) + b"\n10,1.0,\xff")
    shutil.rmtree(out / "dmcts/seed-2")
    summary = json.loads(esrlab("report", out, "--json").stdout)
    assert [agent["seeds"] for agent in summary["agents"]] == [[0], [0, 1, 2]] and summary["winner"] is None
    assert "seed 1, has 10 sound episodes of 50" in (out / "report.html").read_text()
    (out / "study.json").write_text("{")
    result = esrlab("report", out)
    assert result.exit_code == 0 and "study.json is missing or damaged" in result.stderr and "dmcts" in result.stdout
    assert esrlab("report", "nowhere").exit_code == 2


@pytest.mark.filterwarnings("ignore:Utilities here")
@pytest.mark.slow
def test_all_nine_experiments_give_computed_verdicts(monkeypatch):
    monkeypatch.setattr("esrlab.experiments.paper.experiment.Lab.size", lambda self, full, quick: quick // 20)
    result = reproduce(quick=True, jobs=1, out="out")
    assert [experiment["name"] for experiment in result["experiments"]] == list(EXPERIMENTS) and not result["failures"]
    claims = [claim for experiment in result["experiments"] for claim in experiment["claims"]]
    assert claims[0]["verdict"] == "replicated"
    assert all(re.search(r"\d", claim["evidence"]) and claim["rule"] and claim["rests_on"] for claim in claims)
    page = Path("out/index.html").read_text()
    assert "not the paper&#39;s full size" in page
    assert all(Path("out", link).exists() for link in re.findall(r'href="([^#:"]+)"', page))


def test_curves_by_steps_weigh_each_episode_once():
    steps, means = _by_steps(np.array([[1.0, 2, 6], [2, 4, 9]]), np.array([[3.0, 5, 7], [1, 2, 6]]))
    assert steps.tolist() == [1, 3, 5] and means == pytest.approx(np.array([[4, 7, 7], [1, 2, 6]]))
