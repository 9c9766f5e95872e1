"""Tools for the book and for comparing solvers."""
