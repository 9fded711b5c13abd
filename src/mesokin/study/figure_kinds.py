"""The kinds of figure that a study may ask for, each with its function in `mesokin.figures`.

A function is named and not imported, so that reading a study never waits for matplotlib.
"""

FIGURE_KINDS = {
    "sweep": "sweep.drawing",
    "means": "means.drawing",
    "volume": "paper.volume",
    "size": "paper.size",
    "saturation": "paper.saturation",
    "species": "paper.species",
    "queue": "paper.queue",
    "validity": "validity.drawing",
}
