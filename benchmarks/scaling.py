"""How time and memory grow on Fishwood, as one setting goes to ten times its usual size. It needs Linux."""

from speed import footprint

USUAL = {"env": "fishwood", "episodes": 10_000}
PLANNERS = ("nlu-mcts", "dmcts", "graph-mcts")
CASES = [
    ("The usual: 10,000 episodes", {}, PLANNERS),
    ("100,000 episodes", {"episodes": 100_000}, PLANNERS),
    ("`n_exec=20`", {"n_exec": 20}, PLANNERS),
    ("1,000 episodes", {"episodes": 1000}, (*PLANNERS, "eupg", "c51")),
    ("1,000 episodes, horizon 130", {"episodes": 1000, "horizon": 130}, PLANNERS),
    ("1,000 replicates", {}, ("dmcts(replicates=1000)",)),
    ("10,000 episodes", {}, ("eupg", "c51")),
]

if __name__ == "__main__":
    print("| Agent | Setting | Seconds | MB above the imports | Time in checkpoints |\n|---|---|--:|--:|--:|")
    for agent in dict.fromkeys(agent.partition("(")[0] for _, _, agents in CASES for agent in agents):
        for title, change, specs in CASES:
            for spec in (spec for spec in specs if spec.partition("(")[0] == agent):
                seconds, megabytes, share = footprint(agent=spec, **USUAL | change)
                print(f"| `{agent}` | {title} | {seconds:.2f} | {megabytes:.0f} | {share:.1%} |", flush=True)
