"""Moved to numerics.lyapunov."""

from mesokin.numerics.lyapunov import solve_lyapunov as solve_lyapunov
