"""What `solve`, `front` and `tabulate` do with the files that they find."""

import json
import shutil
from pathlib import Path

import pytest

from esrlab.core.errors import EsrlabWarning, InputError
from esrlab.envs import make, solve
from esrlab.experiments import front, tabulate

pytestmark = pytest.mark.filterwarnings("error::esrlab.envs.EsrlabWarning")


def shown(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if not path.name.startswith(".")}


def choices(count):
    """A table whose actions all trade one objective for the other, so that each is a policy of the front."""
    rows = [f"s,take {k},end,1,{k},{count - k}" for k in range(count)]
    Path("t.csv").write_text("\n".join(["state,action,next_state,probability,a,b", *rows]))
    return "t.csv"


def solve_for(utility):
    return solve(make(choices(3), utility, 1), out="out")


COMMANDS = {
    "solve": lambda: solve_for("a"),
    "front": lambda: front(choices(3), horizon=1, out="out"),
    "tabulate": lambda: tabulate("FrozenLake-v1", steps=200, out="out/table.csv"),
}


@pytest.mark.parametrize(
    "command, name",
    [("solve", "policy.csv"), ("front", "policy-3.csv"), ("front", "report.html"), ("tabulate", "table.csv")],
)
def test_an_edited_file_is_refused_before_the_work_and_a_deleted_one_is_written_again(monkeypatch, command, name):
    COMMANDS[command]()
    COMMANDS[command]()
    first = shown()
    Path("out", name).write_bytes(first[name] + b"my note\n")
    with monkeypatch.context() as patch, pytest.raises(InputError, match=f"out/{name} has been changed"):
        for work in ("envs.solving.answer", "experiments.decisions.choosing.esr_set"):
            patch.setattr(f"esrlab.{work}", None)
        patch.setattr("esrlab.experiments.decisions.tabulation.Explorer", None)
        COMMANDS[command]()
    assert shown() == first | {name: first[name] + b"my note\n"}
    Path("out", name).unlink()
    COMMANDS[command]()
    assert shown() == first


@pytest.mark.parametrize(
    "command, files",
    [
        ("solve", {"solution.json": '{"optimum": 3}', "policy.csv": "mine"}),
        ("front", {"front.json": '{"policies": []}', "report.html": "mine"}),
        ("front", {"policy-1.csv": "mine"}),
        ("tabulate", {"table.csv": "bird,times seen\nwren,3\n"}),
    ],
)
def test_someone_elses_files_do_not_make_a_folder_ours(command, files):
    Path("out").mkdir()
    for name, text in files.items():
        Path("out", name).write_text(text)
    with pytest.raises(InputError, match="did not write it"):
        COMMANDS[command]()
    assert {path.name: path.read_text() for path in Path("out").iterdir()} == files


def test_a_front_removes_its_own_stale_policies_and_none_of_the_users():
    front(choices(4), horizon=1, out="out")
    Path("out/policy-2025.csv").write_text("mine")
    front(choices(2), horizon=1, out="out")
    assert shown().keys() == {"front.json", "report.html", "policy-1.csv", "policy-2.csv", "policy-2025.csv"}
    Path("out/policy-3.csv").write_text("mine too")
    found = front(choices(3), horizon=1, out="out")
    assert [policy["file"] for policy in found["policies"]] == [f"out/policy-{k}.csv" for k in (1, 2, 4)]
    assert "out/policy-3.csv is not part of this front" in found["notes"][-1]
    assert (shown()["policy-2025.csv"], shown()["policy-3.csv"]) == (b"mine", b"mine too")


@pytest.mark.parametrize(
    "page, again",
    [("solution_page", lambda: solve_for("b")), ("fronts.page", lambda: front(choices(2), horizon=1, out="out"))],
)
def test_ctrl_c_while_the_page_is_made_leaves_the_earlier_answer(monkeypatch, page, again):
    def stop(*given, **keywords):
        raise KeyboardInterrupt

    COMMANDS["solve" if page == "solution_page" else "front"]()
    before = shown()
    monkeypatch.setattr(f"esrlab.experiments.decisions.{page}.render_page", stop)
    with pytest.raises(KeyboardInterrupt):
        again()
    assert shown() == before


@pytest.mark.parametrize("stored, command", [("solved", "solve"), ("front", "front")])
def test_a_folder_from_before_the_record_is_written_again_and_its_files_are_kept(root, stored, command):
    shutil.copytree(root / "tests/fixtures/format-2" / stored, "out")
    old = shown()
    Path("out/policy-2025.csv").write_text("mine")
    with pytest.warns(EsrlabWarning, match="report.html.1.bak") as said:
        COMMANDS[command]()
    COMMANDS[command]()
    assert len(said) == 1 and shown()["policy-2025.csv"] == b"mine" and "policy-4.csv" not in shown()
    assert {name.removesuffix(".1.bak"): data for name, data in shown().items() if name.endswith(".bak")} == old
    if command == "solve":
        assert json.loads(shown()["solution.json"])["optimum"] == 2


def test_a_table_from_before_the_record_is_kept_only_if_it_differs():
    COMMANDS["tabulate"]()
    table = shown()["table.csv"]
    Path("out/.esrlab-files").unlink()
    COMMANDS["tabulate"]()
    assert shown() == {"table.csv": table}
    Path("out/.esrlab-files").unlink()
    Path("out/table.csv").write_bytes(table + b"my note\n")
    with pytest.warns(EsrlabWarning, match="table.csv.1.bak"):
        COMMANDS["tabulate"]()
    assert shown() == {"table.csv": table, "table.csv.1.bak": table + b"my note\n"}
