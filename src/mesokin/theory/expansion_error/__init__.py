"""How far to trust the system-size expansion.

These are rules and no bounds: verification/best_estimate.py calibrates their factors.
"""
