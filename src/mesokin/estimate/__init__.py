"""From kernels' sums to means with true error bars, and how long to run for them."""

ENGINE_VERSION = 4
"""Raise this with any change to a kernel, the estimator or the stopping rule that moves results."""

OLDEST_TRUSTED_ENGINE = 3
"""The first that had all of today's checks.

A stored run of an earlier one is checked, and used as it is unless the check doubts it. Then it is
continued, or made again, under a new name.
"""
