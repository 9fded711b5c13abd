import pytest
from sbml_models import define, write
from support import study_of

import mesokin

TURNOVER = [(" -> X", "0.3"), ("X -> ", "cell * X")]


def with_membrane(folder, dimensions, species=("M", "X"), cell=3, level=(3, 1)):
    def change(model):
        model.getCompartment("cell").setSpatialDimensions(cell)
        membrane = model.createCompartment()
        membrane.setId("membrane"), membrane.setSize(50), membrane.setConstant(True)
        membrane.setSpatialDimensions(dimensions)
        model.getSpecies("M").setCompartment("membrane")

    reactions = [(f" <-> {name}", f"5 - {name}") for name in species]
    amounts = dict.fromkeys(species, 10)
    return write(folder, reactions, amounts, size=2, level=level, change=change)


def point_of(path, **keys):
    return study_of(sbml=path, **keys).sweeps[0].points[0]


@pytest.mark.parametrize("species", [("M", "X"), ("X", "M"), ("M",)])
@pytest.mark.parametrize(
    ("dimensions", "level"), [(2, (2, 4)), (2, (3, 1)), (1, (3, 1)), (0, (3, 1)), (2.5, (3, 1))]
)
def test_only_three_dimensions_make_a_volume(tmp_path, dimensions, level, species):
    path = with_membrane(tmp_path, dimensions, species, level=level)
    assert point_of(path).labels["volume"] == 2
    assert point_of(path, volume=2).id == point_of(path).id
    assert point_of(path, volume="2 L").content == point_of(path).content
    assert set(point_of(path, volume=4).model.network.initial) == {20}
    assert any("'membrane'" in w and "no part of `volume`" in w for w in study_of(sbml=path).log)


def test_a_model_without_a_volume_is_rescaled_by_its_area(tmp_path):
    study = study_of(sbml=with_membrane(tmp_path, 2, cell=1))
    assert study.sweeps[0].points[0].labels["volume"] == 50
    assert study.sweeps[0].units["volume"] == "area"
    assert any("the model has no volume" in warning for warning in study.warnings)


def test_an_area_is_exported_as_an_area(tmp_path):
    study = study_of(sbml=with_membrane(tmp_path, 2))
    (export,) = study.exports.values()
    (tmp_path / "back.xml").write_text(export())
    assert point_of(tmp_path / "back.xml").id == study.sweeps[0].points[0].id


@pytest.mark.parametrize(
    ("substance", "time", "mean"),
    [
        ("thousand", "minute", 5),
        ("thousand", "", 300),
        ("", "minute", 0.005),
        ("item", "time", 0.3),
    ],
)
def test_a_law_is_read_in_its_own_units(tmp_path, substance, time, mean):
    def change(model):
        define(model, "thousand", "item", 1000), define(model, "minute", "second", 60)
        law = model.getReaction(0).getKineticLaw()
        law.setSubstanceUnits(substance), law.setTimeUnits(time)

    study = study_of(sbml=write(tmp_path, TURNOVER, {"X": 0}, level=(2, 1), change=change))
    assert mesokin.predict(study)["count_re"][0] == pytest.approx(mean)
    assert not study.warnings


def test_a_concentration_is_read_in_its_own_unit_of_size(tmp_path):
    def change(model):
        species = model.getSpecies("X")
        species.setSpatialSizeUnits(define(model, "millilitre", "litre", 1e-3))
        species.unsetInitialAmount(), species.setInitialConcentration(3)

    path = write(tmp_path, [("X -> ", "X")], {"X": 0}, size=2, level=(2, 1), change=change)
    network = point_of(path, times={"stop": 1, "points": 2}).model.network
    assert (network.initial[0], network.propensities(network.initial)[0]) == (6000, 3)


@pytest.mark.parametrize(
    ("level", "change", "warning"),
    [
        (
            (2, 1),
            lambda m: m.getReaction(0).getKineticLaw().setSubstanceUnits("gram"),
            "'r0': its law's substanceUnits 'gram' cannot be converted",
        ),
        (
            (2, 1),
            lambda m: m.getSpecies("X").setSpatialSizeUnits("second"),
            "'X': its spatialSizeUnits 'second' cannot be converted",
        ),
        ((3, 1), lambda m: m.setExtentUnits("mole"), "the model's unit for laws is 'mole'"),
    ],
)
def test_a_unit_that_is_not_applied_is_named(tmp_path, level, change, warning):
    study = study_of(sbml=write(tmp_path, TURNOVER, {"X": 0}, level=level, change=change))
    assert warning in study.warnings[0]
    assert mesokin.predict(study)["count_re"][0] == pytest.approx(0.3)
