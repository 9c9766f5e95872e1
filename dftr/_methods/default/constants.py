"""The constants that several parts share. Each of the others stands in the file that uses it."""

LARGEST_DENSE = 200  # Above this n the factorizations cost more than limited memory. Tuned.
DEFAULT_GTOL = 1e-6  # About the cube root of ε, which central differences resolve. Derived.
NOISE_MARGIN = 2.0  # Two values differ by noise alone by up to so many σ. Sun and Nocedal (2023).
SIGNIFICANT = 6.0  # The luckiest of a run's values may lie so many σ below a typical one. Derived.
VISIBLE = 5.0  # A difference in f of so many σ stands out of the noise. Tuned.
SLOPE_TOLERANCE = 1e-3  # The slope that may remain on a kink, as a share of f's scale. Tuned.
TINY = 1e-290  # Stands for zero where a later division must not overflow. Derived.
