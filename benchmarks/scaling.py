"""How time and memory grow on Fishwood, as one setting goes to ten times its usual size. It needs Linux."""

from speed import footprint

USUAL = {"env": "fishwood", "episodes": 1000}
PLANNERS = {agent: agent for agent in ("nlu-mcts", "dmcts", "graph-mcts")}  # each one's column and spec
AGENTS = PLANNERS | {"eupg": "eupg", "c51": "c51"}
CASES = [
    ("The defaults: 1,000 episodes", {}, AGENTS),
    ("`n_exec=20`", {"n_exec": 20}, AGENTS),
    ("Horizon 130", {"horizon": 130}, AGENTS),
    ("10,000 episodes", {"episodes": 10_000}, AGENTS),
    ("10,000 episodes, 1,000 replicates", {"episodes": 10_000}, {"dmcts": "dmcts(replicates=1000)"}),
    ("100,000 episodes", {"episodes": 100_000}, PLANNERS),
]

if __name__ == "__main__":
    print(f"| Setting | {' | '.join(f'`{agent}`' for agent in AGENTS)} |\n|---{'|--:' * len(AGENTS)}|")
    shares = []
    for title, change, specs in CASES:
        cells = dict.fromkeys(AGENTS, "")
        for agent, spec in specs.items():
            seconds, megabytes, share = footprint(agent=spec, **USUAL | change)
            cells[agent] = f"{seconds:.{2 if seconds < 1 else 1}f} s, {megabytes:.0f} MB"
            shares.append(share)
        print(f"| {title} | {' | '.join(cells.values())} |", flush=True)
    print(f"\nCheckpoints took at most {max(shares):.1%} of a run.")
