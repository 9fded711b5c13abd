"""The units that are known without pint."""

from mesokin import quantities


def test_each_has_the_factor_that_pint_gives(monkeypatch):
    known = quantities.everyday_units()
    monkeypatch.setattr(quantities, "everyday_units", dict)
    assert {key: quantities.unit_factor.__wrapped__(*key) for key in known} == known
