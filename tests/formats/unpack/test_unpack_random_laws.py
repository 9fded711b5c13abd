"""With the free molecules clamped anywhere, the steps' steady flux is the law, however spelt."""

import math
from dataclasses import replace

import numpy as np
from clamped_flux import flux_errors
from hypothesis import given, settings
from hypothesis import strategies as st
from sbml_models import build

from mesokin.formats.sbml.model_file import SbmlFile
from mesokin.formats.unpack.model import Request, unpack

TOLERANCE = 1e-3
SPECIES = "ABPQIRE"
"""Substrates, products, an inhibitor, a regulator and the enzyme."""
CONSTANTS = st.integers(-20, 30).map(lambda n: float(f"{10 ** (n / 10):.3g}"))
REGULATORS = ["1", "R^1.7/(5 + R^1.7)", "1/(1 + R/8)", "(1 + 3*R)/(1 + R)", "exp(-R/1000)", "E"]


def spelt(draw, terms):
    """A sum of (coefficient, species) in any order, with either kind of constant and of power."""

    def term(coefficient, held):
        powers = [f"{name}^{held.count(name)}" for name in sorted(set(held))]
        product = "*".join(draw(st.sampled_from([[*held], powers])) or ["1"])
        return draw(
            st.sampled_from([f"{coefficient!r}*{product}", f"{product}/{1 / coefficient!r}"])
        )

    return f"({' + '.join(term(*each) for each in draw(st.permutations(terms)))})"


def multiplied(sums):
    found = [(1.0, "")]
    for terms in sums:
        found = [(a * b, held + more) for a, held in found for b, more in terms]
    return found


@st.composite
def enzyme_laws(draw, substrates, products, is_reversible):
    """A site for each substrate, which its product, an inhibitor or a second molecule may take."""
    power = draw(st.integers(1, 3 if len(substrates) == 1 else 1))
    sites = []
    for substrate, product in zip(substrates, products, strict=True):
        others = st.sampled_from(["I", "I" + substrate, substrate * (power + 1), product])
        states = {substrate * power, *draw(st.sets(others, max_size=2)), *product * is_reversible}
        sites.append([(1.0, ""), *((draw(CONSTANTS), state) for state in sorted(states))])
    above = [(draw(CONSTANTS), substrates * power)] + [(-draw(CONSTANTS), products)] * is_reversible
    top, whole = spelt(draw, above), multiplied(sites)
    bottom, scale = spelt(draw, whole), draw(CONSTANTS)
    spellings = [
        f"{top}/{bottom}",
        f"{top}*{bottom}^-1",
        f"{top}/({'*'.join(spelt(draw, site) for site in sites)})",
        f"{top}/{'/'.join(spelt(draw, site) for site in sites)}",
        f"({scale}*{top})/{spelt(draw, [(scale * c, held) for c, held in whole])}",
        f"({top}/A)/({' + '.join(f'{spelt(draw, [each])}/A' for each in whole)})",
        f"({' + '.join(f'{spelt(draw, [each])}/{bottom}' for each in above)})",
        f"{spelt(draw, multiplied([above, [(1.0, ''), (scale, 'A')]]))}/({bottom}*(1 + {scale}*A))",
    ]
    return draw(st.sampled_from(spellings))


@st.composite
def models(draw):
    substrates, products = draw(st.sampled_from([("A", "P"), ("AB", "PQ")]))
    is_reversible = draw(st.booleans())
    law = f"{draw(st.sampled_from(REGULATORS))} * "
    law += " + ".join(
        draw(st.lists(enzyme_laws(substrates, products, is_reversible), min_size=1, max_size=2))
    )
    equation = f"{' + '.join(substrates)} {'<' * is_reversible}-> {' + '.join(products)}"
    held = draw(st.sets(st.sampled_from(SPECIES[1:]), max_size=2))
    amounts = {"$" * (name in held) + name: draw(st.integers(1, 50)) for name in SPECIES}
    return build([(equation, law), *((f"{name} -> ", name) for name in SPECIES)], amounts)


def unpacked(text, volume=None, **settings):
    published = SbmlFile(text.encode()).convert({}, volume, [])
    request = Request(["r0"], {(word, "*"): value for word, value in settings.items()})
    steps, done = unpack(published, request, [])
    return published, steps, done.enzymes


def error(published, steps, enzymes):
    (found,) = flux_errors(published, steps, enzymes, np.random.default_rng(1), 4).values()
    return found


@settings(max_examples=60)
@given(models(), st.sampled_from([1, 30]), CONSTANTS, st.sampled_from([{}, {"enzyme_copies": 7}]))
def test_the_steady_flux_is_the_law(text, volume, ratio, keys):
    assert error(*unpacked(text, volume, k_off_ratio=ratio, **keys)) < TOLERANCE


def test_binding_constants_that_leave_out_k_cat_are_noticed():
    """The negative control: k_on = k_off / K, which is off by 1% at the default k_off."""
    published, steps, enzymes = unpacked(build([("A -> ", "5*A/(10 + A)")], {"A": 10}))
    assert error(published, steps, enzymes) < 1e-9
    (state,), rates = enzymes[0].states, steps.network.rates.copy()
    (binding,) = (place for place, rate in enumerate(rates) if math.isclose(rate, state.k_on))
    rates[binding] = state.k_off / state.constant
    wrong = steps._replace(network=replace(steps.network, rates=rates))
    assert error(published, wrong, enzymes) > TOLERANCE
