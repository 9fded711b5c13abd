import re
import tomllib

from packaging.version import Version
from support import ROOT


def test_the_lowest_constraints_are_the_floors():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = [*project["dependencies"], *project["optional-dependencies"]["sbml"]]
    floors = dict(requirement.split(",")[0].split(">=") for requirement in wanted)
    pins = dict(re.findall(r"^([\w-]+)==(.+)", (ROOT / "constraints-lowest.txt").read_text(), re.M))
    assert {name: Version(pins[name]) for name in floors} == {
        name: Version(floor) for name, floor in floors.items()
    }
