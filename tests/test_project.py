import re
import tomllib

import yaml
from support import ROOT

from mesokin.analyses import ANALYSES

PACKAGE = ROOT / "src" / "mesokin"


def files_with(pattern):
    """A source file's path, once for each match in it."""
    return [
        path.relative_to(PACKAGE).as_posix()
        for path in sorted(PACKAGE.rglob("*.py"))
        for _ in re.finditer(pattern, path.read_text())
    ]


def code_of(path):
    """Less its comments and docstrings."""
    return re.sub(r'""".*?"""|#[^\n]*', "", path.read_text(), flags=re.S)


def test_untyped_records_stand_only_at_the_edge():
    assert len(files_with(r"dict\[str, Any\]")) <= 25
    inner = ("estimate/", "figures/", "pipeline/", "report/", "store/", "tables/")
    loose = [path for path in files_with(r"(dict|Mapping)\[str, Any\]") if path.startswith(inner)]
    assert loose == ["pipeline/snakefile.py"]  # Snakemake's `config`


def test_few_files_ask_whether_a_model_is_a_pathway():
    asking = set(
        files_with(r"isinstance\(.*\bPathway\b|\bis (not )?Pathway\b|case Pathway\(|\.definition\b")
    )
    assert "network/model.py" in asking
    assert len(asking) <= 4, asking


def test_few_files_ask_whether_a_point_is_a_time_course():
    questions = (
        r"\btimes(\"\])? is (not )?None",
        r"\btime(\"\])?\.(isna|notna|isnull|notnull)\(",
        r"\b(isna|notna|isnan|isinf)\([\w.\[\"]*\btime(\"\])?\)",
        r"\bis_course\b|(==|!=|\bis) (STEADY_STATE|TIME_COURSE)",
    )
    asking = set(files_with("|".join(questions)))
    assert "study/points.py" in asking
    assert len(asking) <= 5, asking


def test_the_pipeline_names_no_analysis():
    stems = "|".join(name.rstrip("s").removesuffix("ie").replace("_", ".?") for name in ANALYSES)
    files = [*PACKAGE.glob("pipeline/**/*.py"), *PACKAGE.glob("store/*.py")]
    files += [
        *ROOT.glob("scripts/*.py"),
        *ROOT.glob("workflow/rules/*"),
        ROOT / "workflow/Snakefile",
    ]
    assert [path.name for path in files if re.search(stems, code_of(path), re.I)] == []
    assert re.search(stems, code_of(PACKAGE / "api.py"))


def test_one_file_knows_snakemakes_internals():
    uses = r"(from|import) snakemake\b|[\"']snakemake\.\w|workflow\.\w"
    assert set(files_with(uses)) == {"pipeline/snakemake_internals.py"}
    rules = [ROOT / "Snakefile", ROOT / "workflow" / "Snakefile", *ROOT.glob("workflow/rules/*")]
    used = re.findall(r"(?<!/)\bworkflow\.\w+", "".join(path.read_text() for path in rules))
    assert used == ["workflow.current_basedir"]  # By which a checkout finds that file


def test_each_rule_with_a_job_has_a_script_and_a_file_of_its_name():
    text = "".join(path.read_text() for path in ROOT.glob("workflow/rules/*.smk"))
    rules = set(re.findall(r"^rule (\w+):", text, re.M))
    assert {path.stem for path in ROOT.glob("scripts/*.py")} == rules
    assert {path.stem for path in PACKAGE.glob("pipeline/jobs/[!_]*.py")} == rules


def test_the_three_lists_of_dependencies_agree():
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert (
        yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"][-1]["pip"] == wanted
    )
    pinned = set(re.findall(r"^([\w-]+)==", (ROOT / "constraints.txt").read_text(), re.M))
    assert {name.split(">")[0] for name in wanted} <= pinned
