from functools import partial

import pytest

from esrlab.core.native import compiled
from esrlab.experiments.execution.jobs import open_runner


def test_workers_that_compile_say_so_once_between_them(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("ESRLAB_CACHE", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)
    for name in "ab":
        source = (
            f"from esrlab.core.native.compiled import entry\n@entry\ndef {name}(x): return x + 1\nassert {name}(1) == 2"
        )
        (tmp_path / f"{name}.py").write_text(source)
    with open_runner(2) as runner:
        outcomes = runner.gather([partial(exec, f"import {name}", {}) for name in "ab"])
    assert [outcome.error for outcome in outcomes] == [None, None]
    assert capfd.readouterr().err.count("Compiling") == 1


def test_a_change_to_compiled_code_in_any_folder_gives_a_new_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ESRLAB_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(compiled, "OUR_FOLDERS", [tmp_path / folder.name for folder in compiled.OUR_FOLDERS])
    found = {compiled.cache_directory.__wrapped__()}
    for name in ("core/native", "envs/solver", "agents/search/deeper", "experiments/paper"):
        (tmp_path / name).mkdir(parents=True)
        (tmp_path / name / "a.py").write_text("from esrlab.core.native.compiled import kernel")
        found.add(compiled.cache_directory.__wrapped__())
    assert len(found) == 5


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_compiled_anew(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(compiled, "cache_directory", lambda: tmp_path)

    def double(x):
        return 2 * x

    assert compiled.entry(double)(1) == 2
    (damaged,) = tmp_path.rglob(f"*.{suffix}")
    damaged.write_bytes(b"")
    assert compiled.entry(double)(2) == 4 and damaged.stat().st_size
