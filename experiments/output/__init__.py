"""Drawing figures and writing pages, for studies and decisions alike."""
