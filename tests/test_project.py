import ast
import re
import tomllib

import yaml
from support import ROOT

import mesokin

# Data flows one way: each package may import only these.
MAY_IMPORT = {
    "network": set(),
    "theory": {"network"},
    "ssa": {"network"},
    "estimate": {"network", "theory", "ssa"},
    "figures": {"tables"},
}


def test_packages_import_only_what_lies_upstream():
    for package, allowed in MAY_IMPORT.items():
        for path in (ROOT / "src" / "mesokin" / package).glob("*.py"):
            imports = [
                node.module
                for node in ast.walk(ast.parse(path.read_text()))
                if isinstance(node, ast.ImportFrom)
            ]
            assert {name.split(".")[1] for name in imports if name.startswith("mesokin.")} <= {
                package,
                *allowed,
            }, path


def test_the_three_lists_of_dependencies_agree():
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert (
        yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"][-1]["pip"] == wanted
    )
    pinned = set(re.findall(r"^([\w-]+)==", (ROOT / "constraints.txt").read_text(), re.M))
    assert {name.split(">")[0] for name in wanted} <= pinned


def test_the_docs_describe_every_column():
    study = mesokin.build_network(volume=2, k1=5, k_off=1, k_cat=1, enzyme_copies=1, eta=0.5)
    page = (ROOT / "docs" / "outputs.md").read_text()
    assert [name for name in mesokin.simulate(study).columns if f"`{name}`" not in page] == []


def test_links_in_the_docs_lead_somewhere():
    for page in (ROOT / "README.md", ROOT / "config" / "README.md", *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
