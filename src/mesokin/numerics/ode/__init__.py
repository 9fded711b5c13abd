"""Ordinary differential equations: one driver, and a table of methods behind it."""
