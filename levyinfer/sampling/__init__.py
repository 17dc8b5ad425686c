"""The paper's algorithm 8: the chain, its corrections, their filters and random streams."""
