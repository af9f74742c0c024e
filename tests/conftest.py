import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings
from typer.testing import CliRunner

from esrlab.experiments.cli.commands import app

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it, and so would its children


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parent.parent


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def figures_are_built_but_not_rendered(monkeypatch):
    """Rendering takes a second a study. The report's module-wide study and all spawned commands still do it."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *given, **keywords: None)
    monkeypatch.setattr("matplotlib.layout_engine.ConstrainedLayoutEngine.execute", lambda *given: None)


@pytest.fixture
def examples(root, tmp_path):
    return shutil.copytree(root / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("runs"))


@pytest.fixture
def esrlab():
    """The command line, in this process."""
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.fixture
def spawn():
    """Starts an installed command as a process of its own, and kills it after the test."""
    processes = []

    def start(command, *words, **keywords):
        keywords = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | keywords
        processes.append(subprocess.Popen([Path(sys.executable).with_name(command), *map(str, words)], **keywords))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()
