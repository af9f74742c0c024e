"""The rule that all commands share, on three small files."""

import errno
import itertools
import os
import shutil
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from esrlab.core.errors import EsrlabWarning, InputError
from esrlab.core.output import staging
from esrlab.core.output.ownership import Output

OLD = {"a.csv": "old a", "b.csv": "old b", "stale.csv": "old only"}
NEW = {"a.csv": "new a", "b.csv": "new b", "c.csv": "new only"}
OUTPUT = Output(Path("out"), "answer", list(NEW))
STEPS = ["mkdir", "replace", "unlink"]  # the system calls by which a writing proceeds

pytestmark = pytest.mark.filterwarnings("error::esrlab.envs.EsrlabWarning")


def shown(folder="out"):
    return {path.name: path.read_text() for path in Path(folder).iterdir() if not path.name.startswith(".")}


def interrupt(patch, step, fault, after=False):
    """Calls `fault` before, or after, the system call of that number. The list gains an item when it does."""
    calls, struck = itertools.count(), []

    def watched(real):
        def call(*given, **keywords):
            if next(calls) != step:
                return real(*given, **keywords)
            struck.append(step)
            if not after:
                fault()
            try:
                return real(*given, **keywords)
            finally:
                if after:
                    fault()

        return call

    for name in STEPS:
        patch.setattr(os, name, watched(getattr(os, name)))
    patch.setattr(staging, "_write", watched(staging._write))
    return struck


def disk_is_full():
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_writing_replaces_the_last_one_and_leaves_other_files():
    OUTPUT.write(OLD)
    Path("out/notes.txt").write_text("mine")
    Path("out/b.csv").unlink()
    OUTPUT.require_replaceable()
    OUTPUT.write(NEW)
    assert shown() == NEW | {"notes.txt": "mine"}


@pytest.mark.parametrize(
    "name, change, cause",
    [
        ("a.csv", lambda path: path.write_text("old A"), "has been changed"),
        ("stale.csv", lambda path: path.write_text("mine"), "has been changed"),
        ("c.csv", lambda path: path.write_text("mine"), "exists, and this command did not write it"),
        ("a.csv", lambda path: path.chmod(0o444), "is read-only"),
        ("c.csv", Path.mkdir, "is a folder"),
        ("c.csv", lambda path: path.symlink_to("nowhere"), "is a link"),
        ("a.csv", lambda path: path.symlink_to(path.rename("moved.csv").absolute()), "is a link"),
    ],
)
def test_a_file_of_the_users_is_refused_by_name(name, change, cause):
    OUTPUT.write(OLD)
    change(Path("out", name))
    with pytest.raises(InputError, match=f"out/{name} {cause}.*Rename, move or delete it"):
        OUTPUT.require_replaceable()


@pytest.mark.parametrize("make", [Path.touch, lambda path: path.symlink_to("nowhere")])
def test_what_is_no_folder_is_refused(make):
    make(Path("out"))
    with pytest.raises(InputError, match="is not a folder"):
        OUTPUT.require_replaceable()


def test_a_file_that_a_power_cut_left_empty_is_no_obstacle():
    OUTPUT.write(OLD)
    Path("out/a.csv").write_text("")
    OUTPUT.require_replaceable()


def test_one_output_does_not_own_anothers_files():
    Output(Path("out"), "other").write({"a.csv": "theirs"})
    with pytest.raises(InputError, match="did not write it"):
        OUTPUT.require_replaceable()


def test_a_copied_folder_is_still_ours():
    OUTPUT.write(OLD)
    copy = Output(Path(shutil.copytree("out", "copy", copy_function=shutil.copyfile)), "answer")
    copy.require_replaceable()
    copy.write(NEW)
    assert (shown("copy"), shown()) == (NEW, OLD)


def test_changes_made_during_the_work_are_kept_beside_the_result():
    OUTPUT.write(OLD)
    mine = {"a.csv": "edited", "stale.csv": "edited too", "c.csv": "added", "a.csv.1.bak": "an earlier copy"}
    for name, text in mine.items():
        Path("out", name).write_text(text)
    with pytest.warns(EsrlabWarning, match="a.csv.2.bak, c.csv.1.bak, stale.csv.1.bak") as said:
        OUTPUT.write(NEW)
    kept = {"a.csv.2.bak": "edited", "stale.csv.1.bak": "edited too", "c.csv.1.bak": "added"}
    assert shown() == NEW | kept | {"a.csv.1.bak": "an earlier copy"} and len(said) == 1


@pytest.mark.parametrize("record", [None, "", "[1]", '{"answer": {"../outside.csv": "0"}}'])
def test_without_a_sound_record_whatever_differs_is_kept_once(record):
    Path("outside.csv").write_text("mine")
    OUTPUT.write(OLD | {"b.csv": NEW["b.csv"]})
    Path("out/.esrlab-files").unlink() if record is None else Path("out/.esrlab-files").write_text(record)
    output = Output(Path("out"), "answer", list(NEW), unrecorded=lambda: OLD)
    output.require_replaceable()
    with pytest.warns(EsrlabWarning):
        output.write(NEW)
    output.write(OLD)
    assert shown() == OLD | {"a.csv.1.bak": "old a", "stale.csv.1.bak": "old only"}
    assert Path("outside.csv").read_text() == "mine"


@pytest.mark.parametrize("after", [False, True])
@pytest.mark.parametrize("fault", [disk_is_full, lambda: signal.raise_signal(signal.SIGINT)], ids=["full", "ctrl-c"])
@pytest.mark.parametrize("old, new", [(OLD, NEW), ({"a.csv": "old"}, {"a.csv": "new"})], ids=["several", "one"])
def test_a_fault_at_any_step_leaves_the_old_files_or_the_new(old, new, fault, after):
    seen = []
    for step in itertools.count():
        OUTPUT.write(old)
        with pytest.MonkeyPatch.context() as patch:
            struck = interrupt(patch, step, fault, after)
            try:
                OUTPUT.write(new)
            except (OSError, KeyboardInterrupt):
                assert struck
            else:
                assert shown() == new and (fault is disk_is_full or not struck)
        seen.append(shown())
        OUTPUT.require_replaceable()
        assert seen[-1] in (old, new) and shown() in (old, new)
        if not struck:
            break
    assert old in seen


def killed_at(step, write):
    """Whether it came to that step. The folder is left as it stood there, with no clearing up."""
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        struck = interrupt(patch, step, lambda: shutil.copytree("out", "as-killed"))
        write()
    if struck:
        shutil.rmtree("out")
        os.rename("as-killed", "out")
    return bool(struck)


def test_after_a_kill_at_any_step_no_mixture_shows_and_the_next_command_repairs_it():
    ends = []
    for step in itertools.count():
        OUTPUT.write(OLD)
        struck = killed_at(step, lambda: OUTPUT.write(NEW))
        assert shown().items() <= OLD.items() or shown().items() <= NEW.items()
        killed_at(1, OUTPUT.require_replaceable)
        OUTPUT.require_replaceable()
        ends.append(shown())
        assert ends[-1] in (OLD, NEW) and not list(Path("out").glob(".esrlab-staged*"))
        if not struck:
            break
    assert OLD in ends


def test_an_edit_between_a_kill_and_the_repair_is_not_lost():
    for step in itertools.count():
        shutil.rmtree("out", ignore_errors=True)
        OUTPUT.write(OLD)
        if not killed_at(step, lambda: OUTPUT.write(NEW)):
            break
        Path("out/a.csv").write_text("edited")
        with pytest.warns(EsrlabWarning, match="a.csv.1.bak"):
            OUTPUT.write(NEW)
        assert shown() == NEW | {"a.csv.1.bak": "edited"}


def test_a_request_to_terminate_waits_for_the_last_rename(monkeypatch):
    OUTPUT.write(OLD)
    seen, replace = [], os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: (signal.raise_signal(signal.SIGTERM), replace(*paths)))
    before = signal.signal(signal.SIGTERM, lambda *given: seen.append(shown()))
    try:
        OUTPUT.write(NEW)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert seen and all(each == NEW for each in seen)


def test_commands_that_write_at_once_take_turns():
    start = threading.Barrier(4)

    def write(number):
        start.wait()
        OUTPUT.write([OLD, NEW][number % 2])
        Output(Path("out"), f"table {number}").write({f".{number}": "its own"})
        OUTPUT.require_replaceable()

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(write, range(4)))
    assert shown() in (OLD, NEW)
    assert all(Output(Path("out"), f"table {number}").is_recorded() for number in range(4))
