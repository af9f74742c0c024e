import os

import pytest


def test_disabled_compiling_gets_a_message(spawn):
    process = spawn("esrlab", "solve", "fishwood", env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    stderr = process.communicate()[1]
    assert process.returncode == 2 and "NUMBA_DISABLE_JIT" in stderr and "Traceback" not in stderr


@pytest.mark.slow
def test_a_sign_that_the_terminal_lacks_is_still_printed(spawn):
    words = "compare fishwood --utility fish≥1 --agent random --episodes 2 --seeds 1 --jobs 1".split()  # noqa: SIM905
    process = spawn("esrlab", *words, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert "u = fish\\u22651" in process.communicate()[0] and process.returncode == 0


def test_a_missing_argument_is_named(esrlab):
    result = esrlab("solve")
    assert result.exit_code == 2 and "Missing argument 'ENV'" in result.stderr
