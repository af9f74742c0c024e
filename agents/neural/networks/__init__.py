"""The learners' networks: their inputs, the built-in ones and users', and the compiled fast path for the default."""
