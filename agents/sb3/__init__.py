"""Stable-Baselines3 as an agent. Only agent.py can be imported without the extra `sb3`."""
