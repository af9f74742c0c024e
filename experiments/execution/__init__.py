"""Carries a study's runs out: in this process, in workers or on a cluster, with progress shown."""
