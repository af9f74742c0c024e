import json
import os
import runpy
import shutil
import subprocess
import sys
import zipfile

import pytest


@pytest.mark.slow
def test_a_wheel_runs_outside_the_checkout_and_compiles_only_once(root, tmp_path):
    source = shutil.copytree(
        root, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "runs", "build", "*.egg-info")
    )
    build = "from setuptools import build_meta; build_meta.build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("esrlab-*.whl"))) as wheel:
        wheel.extractall("site")
        packaged = {name.removeprefix("esrlab/") for name in wheel.namelist()}
    folders = [source / name for name in ("core", "envs", "agents", "trainers", "experiments")]
    files = {
        path.relative_to(source).as_posix()
        for folder in folders
        for path in folder.rglob("*.*")
        if path.suffix != ".pyc"
    }
    assert files <= packaged

    code = "import esrlab.experiments.cli as cli, sys; assert 'site' in cli.__file__.split('/')[-5]; cli.main()"
    environment = os.environ | {"PYTHONPATH": "site", "ESRLAB_CACHE": "cache", "PYTHONDONTWRITEBYTECODE": "1"}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", code, "solve", problem, "--utility", utility, "--json"],
            env=environment,
            capture_output=True,
            text=True,
        )
        for problem, utility in [("stocks", "profit"), ("fishwood", "fish^2 + wood^2")]  # linear, then not
    )
    assert "Compiling" in first.stderr and second.stderr == ""
    assert [json.loads(each.stdout)["optimum"] for each in (first, second)] == pytest.approx([9, 74.36])
    assert not list(tmp_path.glob("site/**/__pycache__"))  # so a read-only install works alike


def test_the_import_check_finds_an_import_against_the_grain(root, tmp_path):
    violations = runpy.run_path(root / ".ci/check_imports.py")["violations"]
    (tmp_path / "agents").mkdir()
    (tmp_path / "agents/a.py").write_text(
        "from ..envs import make\nfrom .. import trainers\nimport esrlab.experiments.cli\n"
    )
    assert [line.split(":")[1] for line in violations(tmp_path)] == ["2", "3"]


@pytest.mark.parametrize(
    "files, circle",
    [
        ({"a.py": "from .b import x", "b.py": "def f():\n    from . import a"}, {"envs/a.py", "envs/b.py"}),
        (
            {"p/a.py": "from ..q import b", "p/c.py": "", "q/b.py": "", "q/d.py": "from ..p import c"},
            {"envs/p", "envs/q"},
        ),
    ],
)
def test_the_import_check_finds_files_and_folders_that_import_each_other(root, tmp_path, files, circle):
    for name, source in files.items():
        (tmp_path / "envs" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "envs" / name).write_text(source)
    (found,) = runpy.run_path(root / ".ci/check_imports.py")["violations"](tmp_path)
    assert set(found.partition(": ")[2].split(" -> ")) == circle


@pytest.mark.parametrize(
    "name, source, rule",
    [
        ("envs/a.py", "def f():\n    import matplotlib.figure", "only experiments/ may import matplotlib"),
        ("agents/search/a.py", "import torch", "only agents/neural/ and agents/sb3/ may import torch"),
        ("envs/solver/exact/a.py", "from ..bounded import cells", "must not import envs/solver/bounded"),
        ("envs/solving.py", "from ..experiments.decisions.solution_page import write_solution", "envs must not"),
        ("agents/neural/esr_ppo.py", "from .parts.adam import Adam", "not a public name"),
        ("trainers/a.py", "old = record['format'] == 1", "only migrations.py"),
    ],
)
def test_the_import_check_holds_the_source_to_the_architectures_rules(root, tmp_path, name, source, rule):
    (tmp_path / name).parent.mkdir(parents=True)
    (tmp_path / name).write_text(source)
    (found,) = runpy.run_path(root / ".ci/check_imports.py")["violations"](tmp_path)
    assert rule in found


def test_the_import_check_finds_an_untrue_tree(root, tmp_path):
    for name in ("docs", "envs/new"):
        (tmp_path / name).mkdir(parents=True)
    (tmp_path / "envs/new/a.py").touch()
    (tmp_path / "setup.cfg").write_text("packages =\n    esrlab.envs.new\n")
    (tmp_path / "docs/architecture.md").write_text("```text\nenvs/ \n  old/  has b.py\n```")
    found = " ".join(runpy.run_path(root / ".ci/check_imports.py")["untrue_listings"](tmp_path))
    assert "leaves out envs/new/" in found and "lists envs/old/" in found and "names b.py" in found
    assert "setup.cfg" not in found


def test_the_version_is_the_packages(esrlab, root):
    assert f"version = {esrlab('--version').stdout.removeprefix('esrlab ')}" in (root / "setup.cfg").read_text()
