"""How far to trust the system-size expansion.

These errors are estimates, not bounds: verification/best_estimate.py calibrates their factors.
"""
