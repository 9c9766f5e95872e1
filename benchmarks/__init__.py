"""Scripts that write ``data/results/``."""
