"""Files that other tools run: invalid in ways that leave no doubt, or with packages."""

import re

import libsbml
import numpy as np
import pytest

from mesokin import StudyError
from mesokin.formats.antimony.translate import to_sbml
from mesokin.formats.sbml.model_file import SbmlFile
from mesokin.network import Model

TEXT = """unit substance = 1e-3 item; compartment c = 2; species A in c = 4000, $B in c = 2; k = 3
    J: A + B -> 2 A; k * A - A^2; z := 2 * A; y = k * 2; E: at 1 after (time > 1): k = y"""
PACKAGES = "http://www.sbml.org/sbml/level3/version1"


def written(level, version):
    document = libsbml.readSBMLFromString(to_sbml(TEXT))
    assert document.setLevelAndVersion(level, version, False)
    return libsbml.writeSBMLToString(document)


def read(text):
    warnings = []
    converted = SbmlFile(text.encode()).convert({}, None, warnings)
    return Model(converted.network).to_json(), [each for each in warnings if "valid" in each]


def changed(text, old, new):
    result, count = re.subn(old, new, text)
    assert count
    return result


REQUIRED = ["constant", "fast", "reversible", "hasOnlySubstanceUnits", "persistent", "initialValue"]
HARMLESS = [
    *((3, f' {name}="\\w+"', "") for name in (*REQUIRED, "useValuesFromTriggerTime")),
    (3, ' boundaryCondition="false"', ""),
    (3, ' exponent="1"', ""),
    (3, ' multiplier="1"| scale="0"', ""),
    (3, "<listOfEvents>", "<listOfConstraints/><listOfEvents>"),
    (3, "<species ", '<species colour="red" '),
    (3, "<parameter ", '<parameter sboTerm="none" units="1/s" '),
    (2, "<listOfCompartments>", "<listOfSpeciesTypes/><listOfCompartments>"),
    (2, "<kineticLaw>", "<listOfModifiers/><kineticLaw>"),
    (2, "</kineticLaw>", "<listOfParameters/></kineticLaw>"),
    (2, "(?s)(<listOfRules>.*</listOfRules>)(.*</listOfEvents>)", r"\2\1"),
    (2, "<listOfUnitDefinitions>", "<notes>Text</notes><listOfUnitDefinitions>"),
    (2, "<reaction ", '<reaction compartment="c" '),
    (2, "<parameter ", '<parameter units="" '),
    (2, '"__main"', '"my model-1"'),
]


@pytest.mark.parametrize(("level", "old", "new"), HARMLESS)
def test_a_flaw_that_leaves_no_doubt_is_a_warning(level, old, new):
    valid = written(level, 1 if level == 3 else 4)
    model, warnings = read(changed(valid, old, new))
    assert (model, []) == read(valid)
    assert warnings


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("initialConcentration", "initialConcentraton", "initialConcentraton"),
        ("stoichiometry", "Stoichiometry", "Stoichiometry"),
        ('size="2"', 'size="2,5"', "not valid SBML"),
        ('boundaryCondition="true"', 'boundaryCondition="yes"', "not valid SBML"),
        ("listOfEvents", "listOfEvent", "listOfEvent"),
        (' compartment="c"', "", "compartment"),
        ("<reaction ", '<reaction fast="true" ', "fast"),
    ],
)
def test_any_other_flaw_is_refused(old, new, message):
    with pytest.raises(StudyError, match=rf"line \d+: .*{message}"):
        read(changed(written(3, 2), old, new))


def declaring(text, *names, required="true"):
    spaces = "".join(
        f'xmlns:{name}="{PACKAGES}/{name}/version1" {name}:required="{required}" ' for name in names
    )
    return changed(text, "<sbml ", f"<sbml {spaces}")


@pytest.mark.parametrize("required", ["true", "false"])
@pytest.mark.parametrize("names", [["comp"], ["arrays"], ["fbc"], ["comp", "arrays", "qual"]])
def test_a_package_that_is_declared_and_unused_changes_nothing(names, required):
    text = declaring(written(3, 1), *names, required=required)
    if "comp" in names:
        port = '<comp:listOfPorts><comp:port comp:id="p" comp:idRef="A"/></comp:listOfPorts>'
        text = changed(text, "</model>", f"{port}</model>")
    assert read(text)[0] == read(written(3, 1))[0]


def test_a_package_that_is_used_is_refused_by_name():
    size = '<arrays:listOfDimensions><arrays:dimension arrays:size="k"/></arrays:listOfDimensions>'
    text = changed(declaring(written(3, 1), "arrays"), "</reaction>", f"{size}</reaction>")
    with pytest.raises(StudyError, match="package 'arrays'"):
        read(text)


def submodels(*definitions):
    return "<comp:listOfSubmodels>{}</comp:listOfSubmodels>".format(
        "".join(
            f'<comp:submodel comp:id="s{index}" comp:modelRef="{name}"/>'
            for index, name in enumerate(definitions)
        )
    )


def composed(main, *more, after=""):
    """`cell` is defined, and so is `more[n]` as `m{n}`."""
    text = declaring(to_sbml("A => ; k * A; A = 5; k = 3"), "comp")
    head, cell = re.search(r"(?s)(.*)<model [^>]*>(.*)</model>", text).groups()
    bodies = {"cell": cell} | {f"m{index}": body for index, body in enumerate(more)}
    defined = "".join(
        f'<comp:modelDefinition id="{name}">{body}</comp:modelDefinition>'
        for name, body in bodies.items()
    )
    return (
        f'{head}<model id="main">{main}</model>'
        f"<comp:listOfModelDefinitions>{defined}</comp:listOfModelDefinitions>{after}</sbml>"
    )


def test_submodels_are_flattened():
    text = composed(submodels("cell", "m0"), submodels("cell"))
    converted = SbmlFile(text.encode()).convert({"s0__k": 7}, None, [])
    assert converted.names == ["s0__A", "s1__s0__A"]
    assert converted.network.propensities(np.array([5, 5])).tolist() == [35, 15]


def test_a_submodel_in_another_file_is_never_opened(tmp_path):
    (tmp_path / "other.xml").write_text(to_sbml("B => ; B; B = 1"))
    external = (
        "<comp:listOfExternalModelDefinitions><comp:externalModelDefinition comp:id='other' "
        f"comp:source='{tmp_path}/other.xml'/></comp:listOfExternalModelDefinitions>"
    )
    with pytest.raises(StudyError, match="no other file is read"):
        read(composed(submodels("m0"), submodels("other"), after=external))
    assert read(composed(submodels("cell"), after=external)) == read(composed(submodels("cell")))


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ([submodels("m0")], "holds itself"),
        ([submodels("lost")], "not defined"),
        ([*(submodels(f"m{n + 1}", f"m{n + 1}") for n in range(40)), submodels("cell")], "over"),
    ],
)
def test_submodels_without_end_are_refused(more, message):
    with pytest.raises(StudyError, match=message):
        read(composed(submodels("m0"), *more))
