"""Lumped enzyme laws as binding, unbinding and catalysis, for a model file of any format."""
