import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import sys
from esrlab.agents import Agent
from esrlab.trainers import train

class Late(Agent):
    def act(self, situation):
        import torch
        assert torch.get_num_threads() == 1
        return int(torch.randint(2, ()))
    def state_dict(self): return {}
    def load_state_dict(self, state): pass

assert "torch" not in sys.modules
for out in sys.argv[2:]:
    print(train("fishwood", Late, episodes=int(sys.argv[1]), out=out).returns.tolist())
"""


@pytest.mark.slow
def test_torch_is_seeded_and_resumed_even_if_an_agent_imports_it_late():
    Path("late.py").write_text(SCRIPT)
    subprocess.run([sys.executable, "late.py", "5", "resumed"], check=True, capture_output=True)
    resumed, whole = subprocess.check_output([sys.executable, "late.py", "10", "resumed", "whole"]).splitlines()
    assert resumed == whole
