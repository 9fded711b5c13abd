"""Which study a Snakefile is given, by the command line or by a workflow that hosts ours.

Snakemake's YAML changes values, such as `007` and `no`. So a study is read again from its file
wherever that can be found.
"""

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mesokin.errors import StudyError, located, quoted
from mesokin.formats.text import decode, read_bytes
from mesokin.load import Study, read_study, study_from
from mesokin.pipeline import bundle
from mesokin.pipeline.snakemake_internals import Invocation, read_config
from mesokin.study import document, schema
from mesokin.study.sources import Context

_SECTION, _PATH, _RESULTS = "mesokin", "study", "results"

Config = Mapping[str, object]


def _own_part(config: Config) -> Config:
    section = config.get(_SECTION)
    return section if isinstance(section, Mapping) else config


def results_folder(config: Config) -> Path:
    return Path(str(_own_part(config).get(_RESULTS, "results")))


def _sections(loaded: Any, written: Any) -> Iterator[tuple[Any, Any]]:
    """The whole and each top-level mapping, as Snakemake reads it and as we do."""
    if isinstance(loaded, Mapping) and isinstance(written, Mapping):
        pairs = [(loaded, written), *((loaded.get(key), own) for key, own in written.items())]
        yield from (pair for pair in pairs if all(isinstance(each, Mapping) for each in pair))


def _as_written(keys: Config, files: list[Path]) -> tuple[dict[str, object], Path, str]:
    """The study's keys, the folder that its paths start from, and its name in messages."""
    content = document.from_python(keys)
    for path in reversed(files):
        # A host's file may be none that we can read, and need not be.
        with contextlib.suppress(StudyError):
            own = document.parse(decode(read_bytes(path), []))
            for loaded, written in _sections(read_config(path), own):
                if loaded.get("sweeps") == keys["sweeps"]:
                    same = [key for key in keys if key in written and loaded.get(key) == keys[key]]
                    return content | {key: written[key] for key in same}, path.parent, str(path)
    return content, Path(), "config"


def _of_host(config: Config, files: list[Path]) -> Study:
    own = _own_part(config)
    keys = {key: value for key, value in own.items() if key in schema.StudyFile.model_fields}
    others = [key for key in own if key not in (*keys, _PATH, _RESULTS)]
    if _PATH in own and "sweeps" in own:
        raise StudyError(f"config: has both `{_PATH}` and `sweeps`: keep one")
    if _PATH in own:
        study = read_study(Path(str(own[_PATH])), keys)
    elif "sweeps" in own:
        with located("config"):
            content, folder, origin = _as_written(keys, files)
        study = study_from(content, Context(folder), origin)
    elif others:
        raise StudyError(
            f"config: gives mesokin no study: add `{_SECTION}: {{{_PATH}: FILE}}`, or `sweeps`"
        )
    else:
        study = read_study(bundle.PAPER, keys)
        study.warnings.append(f"config gives no `{_PATH}` and no `sweeps`, so the paper's is run")
    if others:
        left = ", ".join(map(quoted, others[:10]))
        study.warnings.append(f"config: these keys are no part of the study: {left}")
    return study


def given_study(invocation: Invocation, config: Config) -> Study:
    folders = (bundle.ROOT, bundle.ROOT / "workflow")
    if Path(os.path.realpath(invocation.main_snakefile())).parent not in folders:
        return _of_host(config, invocation.config_files())
    files = invocation.given_config_files()
    if len(files) > 1:
        raise StudyError("--configfile: takes one study: merge the files")
    overrides = {k: v for k, v in invocation.given_config().items() if k != _RESULTS}
    return read_study(files[0] if files else bundle.PAPER, overrides)
