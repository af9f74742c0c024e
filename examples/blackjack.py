"""Gymnasium's Blackjack, made fair to simulate. Try it: esrlab check examples/blackjack.py:fair"""

from typing import Any

import gymnasium
from gymnasium.envs.toy_text.blackjack import draw_card


class FaceDown(gymnasium.Wrapper):
    """A copy of the game holds the dealer's hidden card, so each execution deals that card anew."""

    def snapshot(self) -> None:
        """Everything else is copied as usual."""

    def restore(self, snapshot: None) -> None:
        game: Any = self.unwrapped
        game.dealer[1] = draw_card(game.np_random)


def fair() -> gymnasium.Env:
    return FaceDown(gymnasium.make("Blackjack-v1", max_episode_steps=20))
