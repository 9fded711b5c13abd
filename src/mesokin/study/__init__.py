"""From a study file, its step tables and its SBML models to validated points."""
