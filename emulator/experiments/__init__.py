"""This package runs many trials: for sweeps, for the paper's figures, and to check formulas."""
