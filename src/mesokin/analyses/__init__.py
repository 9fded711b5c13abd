"""What a study can ask of its points. `contract.py` says what each analysis must provide."""

ANALYSES = (
    "steady_state",
    "time_course",
    "histograms",
    "trajectories",
)
"""Each is a file of this package. They are named and not imported, so that the Snakefile can read
the list without waiting for numpy, and a job loads only what it needs."""
