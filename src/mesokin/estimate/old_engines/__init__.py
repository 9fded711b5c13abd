"""Runs that an earlier engine stored: reading them, checking them, and going on from them.

This folder builds on `steady` and `course`, which know nothing of it.
"""
