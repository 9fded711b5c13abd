"""From kernels' sums to means with true error bars, and how long to run for them."""

ENGINE_VERSION = 1
"""Raise this with any change to a kernel, the estimator or the stopping rule that moves results.

Stored runs of another engine stay on disk, and are made again under new names.
"""
