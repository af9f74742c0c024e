"""A checkout as git makes it on Windows."""

import shutil
import subprocess
from pathlib import Path

import pytest


def git(*words):
    subprocess.run(["git", "-c", "core.autocrlf=true", "-c", "core.safecrlf=false", *words], check=True)


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_with_autocrlf_the_fixtures_and_the_scripts_keep_their_bytes(root, monkeypatch):
    for name in ("GIT_DIR", "GIT_INDEX_FILE", "GIT_WORK_TREE"):  # a hook sets these
        monkeypatch.delenv(name, raising=False)
    fixtures = shutil.copytree(root / "tests/fixtures", "tests/fixtures")
    Path(".ci").mkdir()
    kept = [shutil.copy(root / name, name) for name in (".gitattributes", ".ci/run", "Makefile")][1:]
    kept += [path for path in Path(fixtures).rglob("*") if path.is_file()]
    Path("any.sh").write_bytes(b"true\n")
    Path("any.txt").write_bytes(b"text\n")
    git("init", "--quiet")
    git("add", "--force", ".")
    git("checkout-index", "--all", "--prefix=checkout/")
    assert Path("checkout/any.txt").read_bytes() == b"text\r\n"  # so the setting took effect
    assert [name for name in [*kept, "any.sh"] if Path("checkout", name).read_bytes() != Path(name).read_bytes()] == []
    assert b"\r" not in Path("checkout/.ci/run").read_bytes()
