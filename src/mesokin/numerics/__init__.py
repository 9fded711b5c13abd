"""Formulas, differential equations and roots. Nothing here knows of reactions."""
