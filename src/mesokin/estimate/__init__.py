"""From kernels' sums to means with true error bars, and how long to run for them."""

ENGINE_VERSION = 3
"""Raise this with any change to a kernel, the estimator or the stopping rule that moves results.

A stored run of an earlier engine is checked, and used as it is unless the check doubts it. Then
it is continued, or made again, under a new name.
"""
