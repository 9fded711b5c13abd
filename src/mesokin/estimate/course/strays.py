"""Moved to pushed_replicas."""

from mesokin.estimate.course.pushed_replicas import largest_misses as largest_misses
