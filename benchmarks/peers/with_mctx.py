"""mctx on Fishwood: a batch of episodes at once, with a random roll-out as each new node's value."""

import functools
import time
from typing import Any

import jax
import jax.numpy as jnp
import mctx
from contender import Sample


def step(state: Any, action: Any, luck: Any) -> Any:
    t, place, fish, wood = state
    live = t < 13
    return t + live, action, fish + (live & (place == 0) & (luck < 0.25)), wood + (live & (place == 1) & (luck < 0.65))


def utility(state: Any) -> Any:
    return jnp.minimum(state[2], state[3] // 2).astype(jnp.float32)


def expand(_: None, key: Any, action: Any, state: Any) -> Any:
    draws = jax.random.uniform(key, (25, len(action)))
    state = end = step(state, action, draws[24])
    for i in range(12):
        end = step(end, (draws[i] < 0.5).astype(jnp.int32), draws[12 + i])
    zeros = jnp.zeros(len(action))
    return mctx.RecurrentFnOutput(
        reward=zeros, discount=zeros + 1, prior_logits=jnp.zeros((len(action), 2)), value=utility(end)
    ), state


POLICIES = {
    "MuZero": functools.partial(mctx.muzero_policy, dirichlet_fraction=0.0, temperature=0.0),
    "Gumbel": functools.partial(mctx.gumbel_muzero_policy, max_num_considered_actions=2, gumbel_scale=0.0),
}


@functools.partial(jax.jit, static_argnums=(2, 3))
def real_step(key: Any, state: Any, n_exec: int, policy: str) -> Any:
    batch, (search_key, luck_key) = len(state[0]), jax.random.split(key)
    root = mctx.RootFnOutput(prior_logits=jnp.zeros((batch, 2)), value=jnp.zeros(batch), embedding=state)
    found = POLICIES[policy](None, search_key, root, expand, n_exec, max_depth=13 - state[0][0])
    return step(state, found.action, jax.random.uniform(luck_key, (batch,)))


def run(seed: int, policy: str, batch: int, n_exec: int) -> Sample:
    zeros, started = jnp.zeros(batch, jnp.int32), time.perf_counter()
    state = (zeros, zeros + 1, zeros, zeros)
    for key in jax.random.split(jax.random.PRNGKey(seed), 13):
        state = real_step(key, state, n_exec, policy)
    reached = float(utility(state).mean())
    return time.perf_counter() - started, batch * 13 * n_exec, reached
