import json
from pathlib import Path

import pytest

from esrlab.experiments.studies.loading import read_record
from esrlab.trainers.status import Status, read_status, write_status

STORED = Path(__file__).parents[2] / "fixtures/format-2"


LATER_KEYS = {"steps", "seconds", "evaluations", "eval_episodes", "unaided", "given_optimum"}


def without(data, keys):
    assert keys <= data.keys()
    return {key: value for key, value in data.items() if key not in keys}


def as_format_2(data):
    assert data["format"] == 3 and data.get("settings", data).pop("begun_earlier")
    if "settings" in data:
        data = without(data, {"steps", "evaluation_seconds", "budget"})
        data["settings"] = without(data["settings"], {"evaluations", "eval_episodes"})
    else:
        data = without(data, LATER_KEYS)
        data["agents"] = [without(agent, {"aim", "is_labelled", "can_be_aimed"}) for agent in data["agents"]]
    return data | {"format": 2}


def test_stored_records_are_written_again_as_they_were(tmp_path):
    studies, runs = list(STORED.rglob("study.json")), list(STORED.rglob("run.json"))
    assert studies and runs
    for path in studies:
        assert json.dumps(as_format_2(read_record(path.parent).as_json())) == json.dumps(json.loads(path.read_bytes()))
    for path in runs:
        status = read_status(path.parent)
        write_status(tmp_path, status.settings, status.ending)
        written = json.loads((tmp_path / "run.json").read_bytes())
        assert json.dumps(as_format_2(written)) == json.dumps(json.loads(path.read_bytes()))


def test_unknown_keys_are_passed_over(tmp_path):
    data = json.loads((STORED / "network/study.json").read_bytes())
    for part in (data, data["levels"], *data["agents"]):
        part["later_fingerprint"] = "0123456789abcdef"
    (tmp_path / "study.json").write_text(json.dumps(data))
    assert read_record(tmp_path) == read_record(STORED / "network")


@pytest.mark.parametrize("damage", [{"episodes": "many"}, {"agents": [3]}, {"agents": [{"label": "a"}]}, {"levels": 3}])
def test_a_study_with_a_damaged_part_is_not_read(tmp_path, damage):
    (tmp_path / "study.json").write_text(json.dumps(json.loads((STORED / "stocks/study.json").read_bytes()) | damage))
    assert read_record(tmp_path) is None


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"settings": 3, "episodes": null}'])
def test_a_damaged_status_tells_nothing(tmp_path, text):
    (tmp_path / "run.json").write_text(text)
    assert read_status(tmp_path) == Status(None, None)
