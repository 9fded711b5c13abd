"""`mesokin init`."""

import shlex
from pathlib import Path

from mesokin.errors import StudyError
from mesokin.load import json_schema
from mesokin.pipeline import bundle
from mesokin.store.files import write_if_changed


def write_starter(folder: Path) -> None:
    starter = bundle.ROOT / "config" / "pathway"
    files = {name: (starter / name).read_bytes() for name in ("study.yaml", "steps.csv")}
    hint = b"# yaml-language-server: $schema=study.schema.json\n"
    files |= {"study.yaml": hint + files["study.yaml"], "study.schema.json": json_schema().encode()}
    for name in files:
        if (folder / name).exists():
            raise StudyError(
                f"{folder / name}: exists already: choose another folder, or move it away"
            )
    for name, content in files.items():
        write_if_changed(folder / name, content)
    study, results = (shlex.quote(str(folder / name)) for name in ("study.yaml", "results"))
    print(f"Wrote {study} and its step table, steps.csv. Next:")
    print(f"  mesokin predict {study}\n  mesokin run {study} --out {results}")
