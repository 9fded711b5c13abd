import json
import re
import warnings

import jsonschema
import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ONE_STEP, ROOT, model_of, study_of, write_study

import mesokin
from mesokin import StudyError, quantities
from mesokin.load import json_schema
from mesokin.pipeline.planning.tasks import simulations
from mesokin.quantities import Dimension
from mesokin.study import keys

NETWORK = "{volume: 20, k1: 5, k_off: 0.5, k_cat: 0.5, enzyme_copies: 10, eta: 0.8}"


def load(folder, text):
    (folder / "study.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return mesokin.load_study(folder / "study.yaml")


def without(*names):
    return {key: value for key, value in ONE_STEP.items() if key not in names}


def ids(**keys):
    return [point.id for point in study_of(**keys).sweeps[0].points]


@pytest.mark.parametrize(
    ("text", "dimension", "value"),
    [
        ("1e-3", "NONE", 1e-3),
        ("1.0e3", "NONE", 1e3),
        ("1/60", "NONE", 1 / 60),
        ("010", "NONE", 10),
        ("0.5 fL", "VOLUME", 0.5),
        ("2 um^3", "VOLUME", 2),
        ("2 µm³", "VOLUME", 2),
        ("1e-15 l", "VOLUME", 1),
        ("20 µM", "CONCENTRATION", 20),
        ("20 μM", "CONCENTRATION", 20),
        ("3pM", "CONCENTRATION", 3e-6),
        ("1 mmol/L", "CONCENTRATION", 1e3),
        ("300 1/min", "RATE", 5),
        ("300/min", "RATE", 5),
        ("5 s-1", "RATE", 5),
        ("5 s⁻¹", "RATE", 5),
        ("5 per second", "RATE", 5),
        ("1/60 uM/s", "FLUX", 1 / 60),
        ("1e6 1/(M*s)", "BINDING", 1),
        ("1e6 M^-1 s^-1", "BINDING", 1),
        ("1e6 M-1s-1", "BINDING", 1),
        ("2 \u00d7 10⁶ M⁻¹·s⁻¹", "BINDING", 2),
        ("10^6 /M/s", "BINDING", 1),
        ("1 1/(uM s)", "BINDING", 1),
    ],
)
def test_numbers_and_units_are_read_as_written(text, dimension, value):
    assert quantities.parse(text, Dimension[dimension]).value == pytest.approx(value)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"eta": 1}, r"eta: enzyme 'E' cannot keep up.*k_in under 0.25.*about 0.2499"),
        ({"k1": 1e308}, r"k1: .*out of range"),
        ({"k1": ".nan"}, r"k1: must be a finite number"),
        ({"k1": "1/0"}, r"k1: .*out of range"),
        ({"k1": "1,5"}, r"k1: must be a finite number"),
        ({"k_cat": -1}, r"k_cat: cannot be negative"),
        ({"k_cat": 0}, r"k_cat: is 0 at step 0"),
        ({"k_cat": {"first": 1, "step": -1}, "N": 3}, r"k_cat: is 0 at step 1"),
        ({"k_cat": {"first": 1, "ratio": 10}, "N": 400}, r"k_cat: .*within 1e-60 to 1e60"),
        ({"kcat": 1}, r"kcat: unknown key: did you mean 'k_cat'"),
        ({"topology": "chian"}, r"did you mean 'chain'"),
        ({"K_M": 1}, r"both k_off and K_M"),
        ({"N": 2.5}, r"N: must be a whole number"),
        ({"N": 3, "k1": [1, 2]}, r"k1: has 2 steps but N has 3"),
        ({"enzyme_copies": {"F": 1}}, r"no enzyme 'F'"),
        ({"enzyme_copies": 0.4}, r"0.4 molecules, which rounds to none"),
        ({"volume": "1 fL"}, r"volume has a unit but there is none on k1"),
        ({"volume": "1 uM"}, r"volume: must be a volume, which 'uM' is not"),
        ({"volume": "1 m**9**9**9"}, r"volume: the unit .* is unknown"),
        ({"grid": {"volume": []}}, r"grid.volume: must list"),
        ({"grid": {"volum": [1]}}, r"did you mean 'volume'"),
        ({"grid": {"eta": [0.5, 1.2]}}, r"\(at eta = 1.2\): eta:"),
        ({"grid": {"eta": {"log": [0, 1], "points": 3}}}, r"cannot reach 0"),
        (
            {"grid": {k: {"linear": [1, 2], "points": 600} for k in ("k1", "k_off")}},
            r"over 250,000 points",
        ),
        ({"N": 1e6, "grid": {"k1": {"linear": [1, 2], "points": 600}}}, r"20,000,000 table rows"),
        ({"N": 1e7}, r"N: must be a whole number from 1 to 1,000,000"),
        ({"replicas": 5}, r"add `times`"),
        ({"precision": {"relativ": 1}}, r"precision.relativ: unknown key: did you mean 'relative'"),
        ({"precision": {"confidence": 95}}, r"confidence: must be less than"),
    ],
)
def test_bad_values_are_refused_with_the_key_and_the_mend(change, message):
    with pytest.raises(StudyError, match=message):
        study_of(**ONE_STEP | change)


def test_too_much_inflow_names_the_enzyme_and_an_inflow_that_works():
    network = without("eta") | {"topology": ["fast", "slow"], "k_cat": [9, 0.7]}
    with pytest.raises(StudyError, match="k_in: enzyme 'slow'") as refusal:
        study_of(**network, k_in=1)
    mended = model_of(**network, k_in=str(refusal.value).split()[-1])
    assert mended.pathway.saturation.max() > 0.999


def test_a_negative_k_off_names_the_least_k1():
    network = without("k_off") | {"K_M": 0.03}
    with pytest.raises(StudyError, match=r"k_off would be negative.* is 16.67$"):
        study_of(**network)
    assert model_of(**network | {"k1": "50/3"}).pathway.k_off[0] == 0


def test_without_k1_nothing_is_invented():
    study = study_of(**without("k1", "k_off"), K_M=0.2)
    row = mesokin.predict(study).iloc[0]
    assert (row["conc_re"], row["conc_mqssa"], row["critical_volume"]) == pytest.approx(
        (0.8, 0.96, 80)
    )
    assert row[["conc_emre", "sd_lna", "conc_cme"]].isna().all()
    assert mesokin.predict(study, threshold=0.01)["critical_volume"][0] == pytest.approx(400)


def test_a_count_is_rounded_in_silence_only_within_rounding_error():
    with warnings.catch_warnings(action="error"):
        study = mesokin.build_network(
            **without("enzyme_copies"), enzyme_total=24.999999999999996 / 20
        )
    assert study.sweeps[0].points[0].model.pathway.copies == 25
    with pytest.warns(UserWarning, match="24.09 molecules of enzyme 'E' are rounded to 24"):
        table = mesokin.predict(
            mesokin.build_network(
                **without("enzyme_copies", "eta"), k_in=0.3, enzyme_total=24.09 / 20
            )
        )
    assert table["eta"][0] == pytest.approx(0.5)


def test_every_form_of_rates_and_topology():
    rates = {
        "k1": {"cycle": [1, 2]},
        "k_cat": {"first": 1, "step": 2},
        "k_off": {"first": 8, "ratio": 0.5},
    }
    pathway = model_of(**ONE_STEP | rates, N=5, topology={"blocks": 2}).pathway
    assert pathway.enzyme.tolist() == [0, 0, 1, 1, 2]
    assert (pathway.k_on * 20).tolist() == pytest.approx([1, 2, 1, 2, 1])
    assert (pathway.k_cat.tolist(), pathway.k_off.tolist()) == ([1, 3, 5, 7, 9], [8, 4, 2, 1, 0.5])
    assert pathway.saturation.max() == pytest.approx(0.8)


def test_a_points_id_follows_from_its_content_and_the_seed():
    one, two = ids(**ONE_STEP, grid={"volume": [1, 2]})
    assert ids(**ONE_STEP, grid={"volume": [1, 2, 2.5]})[:2] == [one, two]
    assert ids(**ONE_STEP, grid={"volume": [2.0, 1, "2e0"]}) == [two, one]
    assert ids(**ONE_STEP | {"volume": 2}, precision={"confidence": 0.9}) == [two]
    assert ids(**ONE_STEP | {"volume": 2}, seed=2) != [two]
    assert len(set(ids(**ONE_STEP, grid={"topology": ["shared", "chain"]}))) == 2


def test_ids_are_the_same_in_every_release():
    assert ids(**ONE_STEP) == ["d7394c51095d3153"]


def test_ranges_and_other_axes_become_columns():
    grid = {
        "volume": {"log": [10, 1000], "points": 3},
        "k_cat": [1, {"cycle": [1, 2]}],
        "N": {"log": [1, 3], "points": 9},
    }
    table = mesokin.predict(study_of(**ONE_STEP, grid=grid))
    assert table["volume"].unique().tolist() == [10, 100, 1000]
    assert table["N"].unique().tolist() == [1, 2, 3]
    assert table["k_cat"].unique().tolist() == ["1", "{cycle: [1, 2]}"]


def test_every_axis_is_a_column_of_its_own_name():
    grid = {key: [value] for key, value in ONE_STEP.items()} | {"N": [2], "topology": ["chain"]}
    study = study_of(grid=grid)
    assert study.sweeps[0].axes == list(grid)
    assert mesokin.predict(study)[list(grid)].iloc[0].tolist() == [v for (v,) in grid.values()]


BOMB = "a0: &a0 [1, 1]\n" + "".join(
    f"a{i}: &a{i} [*a{i - 1}, *a{i - 1}, *a{i - 1}]\n" for i in range(1, 25)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is not a study"),
        ("seed: 1\nseed: 2", "line 2: the key 'seed' is repeated"),
        ("sweep: {}", "did you mean 'sweeps'"),
        ("sweeps: {s: {volume: 1}}", "move it under `network`"),
        ("sweeps: {s: {times: {stp: 1}}}", "did you mean 'stop'"),
        ("sweeps:\n\ts: 1", "line 2: not valid YAML"),
        ("format_version: 2", "newer mesokin"),
        ("[" * 40 + "]" * 40, "nested over 32"),
        ("[" * 100_000, "check the brackets"),
        ("a: &a [*a]", "not defined above"),
        (BOMB, "counting aliases"),
        (b"\0\1\2\xff" * 9, "not text"),
        (b" " * (33 << 20), "over the limit of 32 MB"),
    ],
    ids=lambda value: str(value[:20]),
)
def test_bad_files_are_refused_by_name(tmp_path, text, message):
    with pytest.raises(StudyError, match=rf"study\.yaml: .*{re.escape(message)}"):
        load(tmp_path, text)


def test_an_empty_section_counts_as_absent(tmp_path):
    text = f"precision:\nsweeps:\n  s:\n    network: {NETWORK}\n    grid:\n      # N: [1, 2]"
    assert len(load(tmp_path, text).sweeps[0].points) == 1


def test_names_and_numbers_escape_yamls_guesses(tmp_path):
    text = (
        f"sweeps:\n  007: {{network: &n {NETWORK}}}\n  no: "
        f"{{network: {{<<: *n, volume: 1.0e3}}, precision: {{max_events: 5e7}}}}"
    )
    study = load(tmp_path, text.encode("utf-16"))
    assert [sweep.name for sweep in study.sweeps] == ["007", "no"]
    assert (study.sweeps[1].points[0].labels["volume"], study.sweeps[1].goal.max_events) == (
        1000,
        5e7,
    )
    assert [s.points[0].id for s in load(tmp_path, study.resolved()[0]).sweeps] == [
        s.points[0].id for s in study.sweeps
    ]


def test_the_json_schema_is_current_and_takes_our_studies(tmp_path):
    stored = (ROOT / "workflow" / "schemas" / "study.schema.json").read_text()
    assert stored == json_schema()
    for path in (ROOT / "config").rglob("*.yaml"):
        jsonschema.validate(yaml.safe_load(path.read_text()), json.loads(stored))
        with warnings.catch_warnings(action="ignore"):
            assert simulations(mesokin.load_study(path))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(
            yaml.safe_load(write_study(tmp_path, {"kcat": 1}).read_text()), json.loads(stored)
        )


SCALARS = (
    st.none()
    | st.floats()
    | st.integers(-2, 30)
    | st.text(max_size=6)
    | st.sampled_from(["1 fL", "2 uM", "chain", 1e-60, 1e60])
)
WORDS = st.sampled_from(
    ["cycle", "first", "step", "ratio", "blocks", "log", "linear", "points", "stop", "E"]
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=5,
)
CHANGES = st.dictionaries(st.sampled_from(keys.NETWORK_KEYS), VALUES, max_size=2)


@settings(max_examples=400)
@given(
    CHANGES,
    st.just({}) | CHANGES,
    st.just({}) | st.dictionaries(st.sampled_from(["times", "precision", "replicas"]), VALUES),
)
def test_any_values_give_a_sound_study_or_a_clear_error(network, grid, others):
    try:
        with warnings.catch_warnings(action="ignore"):
            study = mesokin.load_study(
                {"sweeps": {"s": {"network": ONE_STEP | network, "grid": grid, **others}}}
            )
        costs = [simulation.cost.seconds for simulation in simulations(study).values()]
    except StudyError as error:
        assert "sweeps.s" in str(error)  # noqa: PT017
    else:
        assert np.all(np.isfinite(costs))
        assert np.all(np.isfinite(mesokin.predict(study)["conc_mqssa"]))


@settings(max_examples=300)
@given(
    st.integers(0, 100),
    st.integers(0, 5),
    st.binary(max_size=3) | st.sampled_from([b"&a ", b"*a", b"!!set ", b"? ", b"\n- ", b"<<: "]),
)
def test_any_damage_to_a_file_gives_a_study_or_a_clear_error(tmp_path, place, cut, extra):
    text = f"sweeps:\n  s:\n    network: {NETWORK}\n".encode()
    try:
        with warnings.catch_warnings(action="ignore"):
            assert load(tmp_path, text[:place] + extra + text[place + cut :]).sweeps
    except StudyError as error:
        assert "study.yaml" in str(error)  # noqa: PT017
