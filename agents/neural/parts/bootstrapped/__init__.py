"""The parts of `deep-dmcts`. Its own file, deep_dmcts.py, gives an order of reading."""
