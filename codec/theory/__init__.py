"""These are the paper's formulas: rates, counts of matrices, and density evolution."""

from codec.theory.counting import (
    count_matrices,
    dimension_kernel,
    full_rank_probability,
    gaussian_binomial,
)
from codec.theory.density_evolution import integer_evolution, rescaled_evolution, scalar_evolution
from codec.theory.rates import capacity, design_rate, finite_capacity, singleton_bound

__all__ = [
    "capacity",
    "count_matrices",
    "design_rate",
    "dimension_kernel",
    "finite_capacity",
    "full_rank_probability",
    "gaussian_binomial",
    "integer_evolution",
    "rescaled_evolution",
    "scalar_evolution",
    "singleton_bound",
]
