"""All that mesokin uses of Snakemake beyond its command and its rules.

None of it is promised to stay. So Snakemake's version is capped, and whatever is missing is named.
"""

from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from mesokin.errors import StudyError


def _missing(name: str) -> StudyError:
    return StudyError(
        f"Snakemake {metadata.version('snakemake')} has no `{name}`, which mesokin uses: "
        "upgrade mesokin, or install the Snakemake that its constraints.txt names"
    )


def _imported(name: str) -> Any:
    try:
        return resolve_name(name)
    except (ImportError, AttributeError):
        raise _missing(name) from None


def read_config(path: Path) -> Any:
    return _imported("snakemake.common.configfile:load_configfile")(path)


def profile_file(name: str) -> Path | None:
    """The one that `snakemake --profile` would take."""
    found = _imported("snakemake.cli:get_profile_dir")(name)
    return Path(found[1]) if found else None


def read_profile(path: Path) -> Mapping[str, object]:
    parser = _imported("snakemake.profiles:ProfileConfigFileParser")()
    with path.open() as file:
        try:
            return parser.parse(file)
        except Exception as error:
            reason = " ".join(str(error).split())
            raise StudyError(f"{path}: is no profile: mend its YAML ({reason})") from None


class Invocation:
    """What one call of Snakemake was asked to do, from a Snakefile's `workflow`."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow

    def _get(self, path: str) -> Any:
        value = self._workflow
        for name in path.split("."):
            try:
                value = getattr(value, name)
            except AttributeError:
                raise _missing(f"workflow.{path}") from None
        return value

    # These two hold only while our own Snakefile is being read.

    def rule_name(self, ours: str) -> str:
        """A host may rename the rules of a module."""
        return self._get("modifier.modify_rulename")(ours)

    def has_prefix(self) -> bool:
        return bool(self._get("modifier.path_modifier.prefix"))

    # These hold at any time.

    def main_snakefile(self) -> Path:
        return Path(self._get("main_snakefile"))

    def config_files(self) -> list[Path]:
        """Those that a host's Snakefile names too."""
        return [*map(Path, self._get("configfiles"))]

    def given_config_files(self) -> list[Path]:
        return [*map(Path, self._get("config_settings.configfiles"))]

    def given_config(self) -> Mapping[str, object]:
        return self._get("config_settings.config")

    def is_inside_job(self) -> bool:
        return any([self._get("remote_exec"), self._get("subprocess_exec")])

    def uses_conda(self) -> bool:
        conda = _imported("snakemake.settings.types:DeploymentMethod.CONDA")
        return conda in self._get("deployment_settings.deployment_method")

    # These hold once the DAG is being built.

    def cores(self) -> int | None:
        return self._get("resource_settings.cores")

    def cluster_jobs(self) -> int | None:
        return self._get("resource_settings.nodes")

    def _is_executing(self) -> bool:
        """As in a dry run, but not for a summary or a report."""
        return self._get("execution_settings") is not None

    def forces(self, rule: str) -> bool:
        forced = [self._get("dag_settings.forceall"), rule in self._get("dag_settings.forcerun")]
        return self._is_executing() and any(forced)

    def runs_jobs(self) -> bool:
        return self._is_executing() and not self._get("output_settings.dryrun")

    def executor(self) -> str:
        return self._get("executor_plugin.name")

    def submit_command(self) -> str:
        is_generic = self.executor() == "cluster-generic"
        return (is_generic and self._get("executor_settings.submit_cmd")) or ""

    def submits_at_once(self) -> bool:
        return self._get("remote_execution_settings.immediate_submit")

    def name_jobs(self, name: str) -> bool:
        """False if they have a name: one Snakemake gives all its jobs the same."""
        if getattr(self._workflow, "has_mesokin_job_name", False):
            return False
        self._workflow.has_mesokin_job_name = True
        if self.executor() == "slurm":
            # Setting a name that it no longer reads would fail in silence.
            self._get("executor_settings.jobname_prefix")
            self._get("executor_settings").jobname_prefix = name
        return True
