"""Theories of enzyme steps, which need more of a model than its reactions."""
