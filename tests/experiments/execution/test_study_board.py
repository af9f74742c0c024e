import html
import json
import random
import re
import shutil
from pathlib import Path
from typing import Any

import pytest
from boards import legacy_reader, plugin_reader, read_scalars
from folders import contents, event_files
from tensorboard.backend.event_processing.data_provider import MultiplexerDataProvider
from tensorboard.backend.event_processing.plugin_event_multiplexer import EventMultiplexer
from tensorboard.context import RequestContext
from tensorboard.plugin_util import markdown_to_safe_html
from tensorboard.plugins.base_plugin import TBContext
from tensorboard.plugins.hparams import api_pb2, backend_context, get_experiment, list_session_groups

from esrlab.agents import Agent, option
from esrlab.experiments import compare
from esrlab.experiments.execution.study_board import table

LABEL = "<b>a*b*`c`|d"


def cells(markdown):
    """As the browser shows them. Markup inside a cell makes it None."""
    rows = re.findall(r"<tr>(.*?)</tr>", markdown_to_safe_html(markdown), re.DOTALL)[1:]
    return [[None if "<" in c else html.unescape(c) for c in re.findall(r"<td>(.*?)</td>", row)] for row in rows]


def shown(reader, name):
    (point,) = reader.Reload().Tensors(f"study/{name}")
    return cells(point.tensor_proto.string_val[0])


def hparams_tab(out):
    """Its columns, and its rows by run. Each column is sorted by, as a click on it would."""
    multiplexer = EventMultiplexer().AddRunsFromDirectory(out)
    multiplexer.Reload()
    context = backend_context.Context(TBContext(data_provider=MultiplexerDataProvider(multiplexer, out)))
    columns = get_experiment.Handler(RequestContext(), context, "", api_pb2.GetExperimentRequest()).run()
    request = api_pb2.ListSessionGroupsRequest(allowed_statuses=api_pb2.Status.values(), slice_size=100)
    for column in columns.hparam_infos:
        request.col_params.add(hparam=column.name, order=api_pb2.ORDER_ASC)
    rows = {}
    for group in list_session_groups.Handler(RequestContext(), context, "", request).run().session_groups:
        rows[group.name] = {name: getattr(cell, cell.WhichOneof("kind")) for name, cell in group.hparams.items()}
        rows[group.name] |= {figure.name.tag: figure.value for figure in group.metric_values}
    return [column.name for column in columns.hparam_infos], rows


def test_any_text_stays_text():
    rng, pieces = random.Random(0), [*"\\`*_{}[]()#+-.!|<>&;:~\"' a1é", "<b>", "&amp;", "**", "<http://a.b>", "[a](b)"]
    texts = ["".join(rng.choices(pieces, k=rng.randint(1, 8))).strip() for _ in range(500)]
    assert cells(table(["a", "b"], [[text, text] for text in texts])) == [[text, text] for text in texts]
    assert "<td>a<br># b</td>" in markdown_to_safe_html(table(["a"], [["a\n# b"]]))


class Odd(Agent):
    rate: Any = option(0.5, "A number, or not.")
    seed: Any = option(7, "Named as one of the tab's own columns.")
    extra: Any = option(None, "Anything.")

    def act(self, situation):
        return situation.actions[0]


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("esrlab.experiments.reports.pages._draw", lambda name, *_: {f"{name}.png": b""})


def test_the_study_is_described_and_each_run_has_its_options_and_figures():
    odd = {"rate": "auto", "extra": {"a": (1, float("inf"))}, "seed": 2**70}
    agents = [f"nlu-mcts(normalize=True) as {LABEL}", Odd, (Odd, odd), "random", "random"]
    settings = {"utility": "fish * wood * 2", "criterion": "cvar(0.5, threshold=4)", "eval_episodes": 10}
    summary = compare("fishwood", agents, episodes=20, evaluations=2, seeds=2, jobs=1, out="out", **settings)

    reader = plugin_reader("out")
    assert {"Utility": "fish * wood * 2", "Budget of a run": "20 episodes"}.items() < dict(
        shown(reader, "settings")
    ).items()
    told = "the mean of 4 + min(u - 4, 0) / 0.5, with the given threshold"
    assert shown(reader, "agents")[0] == [LABEL, "nlu-mcts(normalize=True)", told]
    assert shown(reader, "options")[1] == ["Odd: rate=0.5, seed=7, extra=None"]
    for name in ("notes", "cautions"):
        assert [text for (text,) in shown(reader, name)] == summary[name] != []

    columns, rows = hparams_tab("out")
    assert set(columns[:5]) == {"agent", "seed", "options", "aim", "class"}
    assert {"normalize", "rate", "extra", "seed (option)"} < set(columns)
    folders = [agent["folder"] for agent in json.loads(Path("out/study.json").read_text())["agents"]]
    assert len(rows) == 10
    for agent, folder in zip(summary["agents"], folders):
        row = rows[f"{folder}/seed-1"]
        last_evaluation = Path("out", folder, "seed-1/evaluations.csv").read_text().splitlines()[-1].split(",")
        assert (row["agent"], row["seed"], row["final/steps"]) == (agent["label"], 1, int(last_evaluation[1]))
        assert row["final/evaluation"] == pytest.approx(float(last_evaluation[-1]))
        assert row["final/utility"] == pytest.approx(agent["per_seed"][1]) and row["final/seconds"] > 0
    planner, usual, unusual = (rows[f"{folder}/seed-0"] for folder in folders[:3])
    assert (planner["options"], usual["options"]) == ("normalize=True", "defaults")
    assert (planner["normalize"], planner["exploration"]) == ("True", 2**0.5)
    assert (usual["rate"], unusual["rate"], unusual["seed (option)"]) == ("0.5", "auto", str(2**70))


def test_an_extension_replaces_the_description_and_a_repetition_changes_nothing():
    compare("fishwood", "random", episodes=5, seeds=1, jobs=1, out="out")
    (mine := Path("out/events.out.tfevents.1700000000.laptop")).write_bytes(
        event_files("out/random/seed-0")[0].read_bytes()
    )
    before, running = mine.read_bytes(), plugin_reader("out")
    compare("fishwood", ["random", Odd], episodes=10, seeds=1, jobs=1, out="out")
    for reader in (running, plugin_reader("out")):
        assert dict(shown(reader, "settings"))["Budget of a run"] == "10 episodes"
    columns, rows = hparams_tab("out")
    assert "rate" in columns and rows["random/seed-0"]["final/steps"] == 130 and mine.read_bytes() == before
    before = contents("out")
    compare("fishwood", ["random", Odd], episodes=10, seeds=1, jobs=1, out="out")
    assert contents("out") == before


@pytest.mark.filterwarnings("ignore::esrlab.envs.EsrlabWarning")
def test_an_earlier_releases_study_keeps_its_event_files_and_gains_the_rest(root):
    shutil.copytree(root / "tests/fixtures/format-2/quantile", "out")
    shutil.copy(root / "tests/fixtures/format-2/farm.csv", ".")
    record, (stored,) = json.loads(Path("out/study.json").read_text()), event_files("out/graph-mcts/seed-0")
    before, points = stored.read_bytes(), read_scalars(legacy_reader(stored))["utility"]
    settings = {key: record[key] for key in ("utility", "horizon", "n_exec", "criterion")}
    compare(
        record["environment"], "graph-mcts", episodes=record["episodes"] + 10, seeds=1, jobs=1, out="out", **settings
    )
    assert stored.read_bytes() == before
    for reader in (legacy_reader, plugin_reader):
        found = read_scalars(reader(stored.parent))
        assert found["utility"][: len(points)] == points and found["criterion"][-1][0] == record["episodes"] + 10
    assert hparams_tab("out")[1]["graph-mcts/seed-0"]["agent"] == "graph-mcts"
