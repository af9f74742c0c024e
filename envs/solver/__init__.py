"""The optimum of a problem that has a table, by dynamic programming on the state augmented with the accrued return.

Read in this order:

    model.py          the problem, as the methods see it
    induction.py      the Bellman equation, and what a method must offer
    exact/            solves it over every return that can accrue
    bounded/          solves it over cells of returns, with a lower and an upper bound
    criteria.py       the outer search over a criterion's threshold
    optimum.py        puts an `Answer` together
    methods.py        picks the method
    policy/           the policy as rules, their file, and the distribution of its returns
    verification.py   follows the exported policy forwards, and holds the answer to what it earns

`linear.py` is the risk-neutral policy that both halves use, and `noise.py` handles normal noise on rewards.
`values.py` and `control_variate.py` use the value function to reduce the variance of a study's scores.
"""
