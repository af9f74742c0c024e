"""The scorecard: the suite's settings, a study for each problem and agent, and the scores that come of them."""
