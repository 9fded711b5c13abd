"""The units that are known without pint."""

from mesokin import quantities


def test_each_has_the_factor_that_pint_gives(monkeypatch):
    known = quantities.everyday_units()
    monkeypatch.setattr(quantities, "everyday_units", dict)
    assert {key: quantities.one_in_tables.__wrapped__(*key).value for key in known} == known
