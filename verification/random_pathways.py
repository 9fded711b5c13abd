"""Random pathways in molecule counts, as a sweep's network keys. Each family is a function."""

import numpy as np


def between(generator, low, high, size=None):
    return np.exp(generator.uniform(np.log(low), np.log(high), size))


def _keys(generator, enzymes, michaelis, copies, etas):
    k_cat = between(generator, 1, 10, len(enzymes))
    unbinding = between(generator, 0.02, 30) * between(generator, 0.3, 3, len(enzymes))
    return {
        "volume": 1,
        "topology": enzymes,
        "k_cat": k_cat,
        "K_M": michaelis,
        "k1": k_cat * (1 + unbinding) / michaelis,
        "enzyme_copies": {name: copies() for name in sorted(set(enzymes))},
        "eta": generator.uniform(*etas),
    }


def few_copies(generator):
    """One step, with 2 to 8 copies and a K_M of 1 to 50 molecules."""
    michaelis = between(generator, 1, 50, 1)
    keys = _keys(generator, ["E"], michaelis, lambda: int(generator.integers(2, 9)), (0.1, 0.9))
    return keys | {"k1": keys["k_cat"] * (1 + between(generator, 0.01, 1000)) / michaelis}


def one_step(generator):
    """Far wider: 2 to 60 copies, and a K_M of 0.05 to 300 molecules."""
    michaelis, copies = between(generator, 0.05, 300, 1), round(between(generator, 2, 60))
    return _keys(generator, ["E"], michaelis, lambda: copies, (0.02, 0.92))


def _several(generator, enzymes):
    michaelis = between(generator, 0.5, 60) * between(generator, 0.4, 2.5, len(enzymes))
    copies = between(generator, 1, 12)

    def amount():
        return max(1, round(copies * between(generator, 0.5, 2)))

    return _keys(generator, enzymes, michaelis, amount, (0.1, 0.85))


def several_steps(generator):
    return _several(generator, [f"E{step}" for step in range(generator.choice([2, 3, 5]))])


def shared_enzymes(generator):
    shapes = ["EE", "EEE", "EFE", "EFEF", "EEEEE"]
    return _several(generator, list(shapes[generator.integers(len(shapes))]))


# By step: substrate, product, enzyme, whether it is reversible, and its inhibitor.
SHAPES = (
    ("A B E", "A out F", "B out G"),
    ("A B E", "A C F", "B C G", "C out H"),
    ("A B E", "B A F", "B out G"),
    ("A B E reversible", "B out F"),
    ("A B E - B", "B out F"),
    ("A B E", "A out E", "B out F reversible"),
)


def any_shape(generator, folder):
    """A step table with a branch, a cycle, a reversible step or an inhibitor, or else bursts."""
    if (shape := generator.integers(len(SHAPES) + 1)) == len(SHAPES):
        return few_copies(generator) | {"burst": int(generator.choice([2, 4]))}
    lines = ["substrate,product,enzyme,k_cat,K_M,k1,k_cat_reverse,K_P,inhibitor,K_i"]
    scale, unbinding = between(generator, 1, 60), between(generator, 0.05, 20)
    for step in SHAPES[shape]:
        substrate, product, enzyme, way, inhibitor = (*step.split(), "-", "-")[:5]
        k_cat, k_back = between(generator, 1, 10, 2)
        michaelis, other = scale * between(generator, 0.4, 2.5, 2)
        reverse = f"{k_back},{other}" if way == "reversible" else ","
        inhibition = "," if inhibitor == "-" else f"{inhibitor},{other}"
        k1 = k_cat * (1 + unbinding) / michaelis
        lines.append(
            f"{substrate},{product},{enzyme},{k_cat},{michaelis},{k1},{reverse},{inhibition}"
        )
    (folder / "steps.csv").write_text("\n".join(lines))
    copies, eta = round(between(generator, 1, 12)), generator.uniform(0.1, 0.8)
    return {"steps": folder / "steps.csv", "volume": 1, "enzyme_copies": copies, "eta": eta}
