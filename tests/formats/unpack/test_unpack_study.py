"""The keys of unpacking, and the means of unpacked models."""

import re

import pytest
from published_verdicts import extracted
from support import public_file, study_of

import mesokin
from mesokin import StudyError

PLAIN = "=> S; 1; R: S => ; 5*S/(10 + S)"
REVERSIBLE = "=> S; 1.5; P => ; 0.5*P; R: S -> P; (6*S/4 - P/2)/(1 + S/4 + P/2)"
POOL = "=> A; 1.5; Q => B; Q; R: A + B => Q; 6*A*B/((4 + A)*(2 + B)); B = 6"
CHAIN = """feed: => S; 1
first: S => P; V*S/(10 + S); V = 6
second: P => Q; 12*P/(3 + P)
odd: Q => ; 4*Q^1.5/(2 + Q^1.5)"""
MICROMOLAR = {"units": {"concentration": "uM", "time": "min"}, "volume": "1 fL"}


def points(reactions=CHAIN, unpack=True, **keys):
    return study_of(reactions=reactions, unpack=unpack, **keys).sweeps[0].points


def enzymes(*arguments, **keys):
    """The copies, k_cat and k_off of each enzyme, at each point."""
    return [
        [
            pytest.approx((each.copies, each.catalyses[0].k_cat, each.states[0].k_off))
            for each in point.unpacked.enzymes
        ]
        for point in points(*arguments, **keys)
    ]


@pytest.mark.parametrize(
    ("reactions", "law", "means"),
    [
        (PLAIN, 2.5, {1: 2.55, 2: 2.5471, 5: 2.540}),
        (REVERSIBLE, 4.66667, {1: 4.92434}),
        (POOL, 2.26087, {1: 2.56173, 2: 2.81250}),
    ],
)
def test_means_are_those_of_the_steps_master_equation(reactions, law, means):
    """`means` are for fast binding, by copies, from a master equation apart from the library's."""
    grid = {"enzyme_copies[R]": [*means]}
    fast = study_of(reactions=reactions, unpack=True, grid=grid, **{"k_off_ratio[R]": 1e6})
    fast, default = (
        mesokin.predict(study, master_equation=True).groupby("enzyme_copies[R]").first()
        for study in (fast, study_of(reactions=reactions, unpack=True, grid=grid))
    )
    assert fast["conc_law"].tolist() == pytest.approx([law] * len(means), abs=1e-5)
    assert fast["conc_cme"].tolist() == pytest.approx([*means.values()], abs=1e-4)
    corrections = [(each["conc_cme"] - each["conc_re"]).tolist() for each in (default, fast)]
    assert corrections[0] == pytest.approx(corrections[1], rel=0.03)


def test_the_law_and_its_enzyme_get_other_verdicts():
    lumped, steps = (mesokin.predict(study_of(reactions=PLAIN, unpack=u)) for u in (False, True))
    assert lumped["conc_best"].item() == pytest.approx(2.75, abs=1e-3)
    assert (lumped["affected"].item(), steps["affected"].item()) == ("yes", "no")


@pytest.mark.parametrize("volume", [1e4, 1e12, 1e17])
def test_one_copy_in_a_vast_volume_has_the_papers_correction(volume):
    """Its complex is up to 1e20 times faster than the substrate."""
    row = mesokin.predict(study_of(reactions=PLAIN, unpack=True, volume=volume)).iloc[0]
    assert (row["affected"], row["conc_re"]) == ("no", pytest.approx(2.5))
    # The LNA of one scarce enzyme has the Fano factor 1 + S (K_d + S) / (K (K + S)).
    fano = 1 + 2.5 * (10 * 100 / 101 + 2.5) / (10 * 12.5)
    assert row["sd_lna"] ** 2 * volume == pytest.approx(2.5 * fano, rel=1e-4)
    if volume < 1e17:
        assert (row["conc_emre"] - row["conc_re"]) * volume == pytest.approx(0.05, rel=0.03)


@pytest.mark.long
@pytest.mark.parametrize(
    ("number", "keys", "column"),
    [
        (503, {"volume": "1 fL"}, "affected_mode"),
        (513, {"volume": "1 fL"}, "affected"),
        (513, {}, "affected"),
    ],
)
def test_two_published_glycolyses_get_a_verdict(tmp_path, number, keys, column):
    extracted(public_file("sbml", "biomodels.tar.xz"), tmp_path)
    (path,) = tmp_path.glob(f"*0{number}.xml")
    assert set(mesokin.predict(study_of(model=path, unpack=True, **keys))[column]) == {"no"}


def test_true_takes_what_it_can_and_names_the_rest():
    with pytest.warns(UserWarning, match="'odd': the law stays as written, since it has 'Q' in a"):
        (point,) = mesokin.build_network(reactions=CHAIN, unpack=True).sweeps[0].points
    assert [each.reactions for each in point.unpacked.enzymes] == [["first"], ["second"]]
    assert [*point.unpacked.left] == ["odd"]
    assert list(point.species) == ["S", "P", "Q"]


def test_a_list_takes_only_its_reactions():
    (point,) = points(unpack=["second"])
    assert [each.reactions for each in point.unpacked.enzymes] == [["second"]]
    assert point.unpacked.left["first"] == "`unpack` does not list it"


def test_false_keeps_the_id_of_the_model_as_written():
    ids = [points(unpack=each)[0].id for each in (None, False, True)]
    assert ids[0] == ids[1] != ids[2]


def test_the_keys_share_out_the_largest_rate():
    assert enzymes() == [[(1, 6, 600), (1, 12, 1200)]]
    assert enzymes(**{"enzyme_copies[first]": 3}) == [[(3, 2, 200), (1, 12, 1200)]]
    assert enzymes(**{"k_cat[*]": 2}) == [[(3, 2, 200), (6, 2, 200)]]
    keys = {"enzyme_copies[*]": 2, "k_cat[second]": 3, "k_off_ratio[*]": 5, "k_off_ratio[first]": 1}
    assert enzymes(**keys) == [[(2, 3, 3), (4, 3, 15)]]


def test_the_keys_are_axes():
    found = enzymes(unpack=["first"], grid={"k_cat[first]": [1, 3], "V": [6, 12]})
    assert found == [[(6, 1, 100)], [(12, 1, 100)], [(2, 3, 300)], [(4, 3, 300)]]
    found = enzymes(unpack=["first"], grid={"enzyme_copies[*]": {"log": [1, 10], "points": 3}})
    assert found == [[(1, 6, 600)], [(3, 2, 200)], [(10, 0.6, 60)]]


def test_k_cat_takes_a_unit():
    """6 uM a minute in 1 fL are 60.2 molecules a second."""
    ((first, _),) = enzymes(**MICROMOLAR, **{"k_cat[first]": "2 1/s"})
    assert first == (30, 6 * 602.214076 / 30, 600 * 602.214076 / 30)


def test_the_keys_are_columns_of_cases(tmp_path):
    (tmp_path / "cases.csv").write_text("name,k_cat[first] [1/s],enzyme_copies[second]\na,2,3\n")
    keys = {"k_cat[first]": "2 1/s", "enzyme_copies[second]": 3}
    (from_table,) = points(cases=tmp_path / "cases.csv", **MICROMOLAR)
    assert from_table.id == points(**keys, **MICROMOLAR)[0].id


def test_rounded_copies_keep_the_largest_rate():
    with pytest.warns(UserWarning, match="1.5 copies of the enzyme are rounded to 2"):
        mesokin.build_network(reactions=PLAIN, unpack=True, **{"k_cat[R]": 5 / 1.5})
    assert enzymes(PLAIN, **{"k_cat[R]": 5 / 1.5}) == [[(2, 2.5, 250)]]


def test_a_sweep_may_knock_a_listed_reaction_out():
    found = enzymes(unpack=["first", "second"], grid={"V": [0, 6]}, times=[1])
    assert [len(each) for each in found] == [1, 2]
    study = study_of(reactions=CHAIN, unpack=["first"], grid={"V": [0, 6]}, times=[1])
    assert "changes nothing" not in " ".join(study.warnings)


def test_an_enzyme_that_is_a_species_is_reported_as_its_total():
    text = "=> S; 1; => E; 2; E => ; 0.5*E; S => ; E*S/(10 + S); E = 4"
    table = mesokin.predict(study_of(reactions=text, unpack=True)).set_index("species")
    assert table["conc_re"].to_dict() == pytest.approx({"S": 10 / 3, "E": 4})
    table = mesokin.predict(study_of(reactions=text, unpack=True, observe=["E_free", "E_S"]))
    assert table.set_index("species")["conc_re"].to_dict() == pytest.approx({"E_free": 3, "E_S": 1})


@pytest.mark.parametrize("removal", ["E => ; E", "2 E => ; 0.2*E^2", "E => ; E^1.5"])
def test_an_enzyme_is_used_up_as_published_however_slowly_it_binds(removal):
    text = f"=> S; 0.003; => E; 3; {removal}; R: S => ; 0.002*E*S/(4 + S); E = 9; S = 9"
    steady = mesokin.predict(study_of(reactions=text, unpack=True))
    assert steady["conc_re"].tolist() == pytest.approx(steady["conc_law"].tolist(), rel=1e-6)
    study = study_of(reactions=text, unpack=True, times=[1])
    row = mesokin.predict(study).set_index("species").loc["E"]
    assert row["conc_re"] == pytest.approx(row["conc_law"], rel=1e-5)
    (mend,) = re.findall(r"raise `k_off_ratio\[R\]` to (\S+)", " ".join(study.warnings))
    mended = study_of(reactions=text, unpack=True, times=[1], **{"k_off_ratio[R]": mend})
    assert "k_off" not in " ".join(mended.warnings)


def test_fast_binding_is_not_taken_for_positive_feedback():
    grid = {"k_off_ratio[R]": [100, 1e4, 1e6], "volume": {"log": [1, 1e4], "points": 25}}
    table = mesokin.predict(study_of(reactions=REVERSIBLE, unpack=True, grid=grid))
    assert table["conc_best"].notna().all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"unpack": ["frist"]}, "no reaction 'frist': did you mean 'first'"),
        ({"unpack": ["odd"]}, "'odd' cannot be unpacked, since it has 'Q'.*take it off the list"),
        ({"unpack": ["feed"]}, "it is mass action"),
        ({"unpack": None, "k_cat[first]": 2}, "add `unpack: true`"),
        ({"k_cat[frist]": 2}, r"k_cat\[frist\]: the model has no reaction"),
        ({"k_cat[odd]": 2}, "remove this key"),
        ({"unpack": ["first"], "k_cat[second]": 2}, "does not list it"),
        ({"k_cat[first]": 2, "enzyme_copies[first]": 3}, "set one thing: keep one"),
        ({"enzyme_copies[first]": 0}, "must be above 0"),
        ({"enzyme_copies[first]": 0.2}, "must be from 1 to 1e12"),
        ({"enzyme_copies": 3}, r"write enzyme_copies\[R\]"),
        ({"k_off[first]": 3}, r"or k_off_ratio\[R\]"),
        ({"unpack": None, "grid": {"unpack": [True, False]}}, "is a key of the sweep"),
        ({"k_off_ratio[first]": -1}, "k_off_ratio"),
        ({"k_off_ratio[first]": "3 1/s"}, "k_off_ratio"),
        ({"k_cat[first]": "2 1/s"}, "has no unit of time"),
        ({"k_cat[first]": "2 uM", **MICROMOLAR}, r"k_cat\[first\]"),
        ({"grid": {"k_cat[first]": [2, "2 1/s"]}, **MICROMOLAR}, "with and without a unit"),
    ],
)
def test_a_wrong_key_is_named(keys, message):
    with pytest.raises(StudyError, match=message):
        points(**keys)


def test_a_shared_enzyme_has_one_number_of_copies():
    text = "=> A; 1; a: A => B; 5*A/(9 + A + B); b: B => ; 5*B/(9 + A + B)"
    with pytest.raises(StudyError, match="one enzyme has one number of copies"):
        points(text, **{"enzyme_copies[a]": 2, "enzyme_copies[b]": 3})


def test_a_pathway_has_nothing_to_unpack():
    with pytest.raises(StudyError, match="a pathway has none"):
        study_of(unpack=True, volume=2, k1=5, k_off=1, k_cat=1, enzyme_copies=1, eta=0.5)
