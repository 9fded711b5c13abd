"""Simulations that follow a point's main run, and leave its means alone."""
