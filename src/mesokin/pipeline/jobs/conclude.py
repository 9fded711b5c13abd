"""The conclude job: say what was found, and fail if the simulation is wrong or a point failed."""

from mesokin.report.findings import Findings
from mesokin.store.files import json_text, read_json, replacing
from mesokin.store.layout import Layout

_MOST_SWEEPS = 12


def conclusion(layout: Layout, findings: Findings) -> str:
    lines = []
    for sweep in findings["sweeps"][:_MOST_SWEEPS]:
        lines += [f"{sweep['name']}:", *(f"  {line}" for line in sweep["findings"])]
    if (more := len(findings["sweeps"]) - _MOST_SWEEPS) > 0:
        lines.append(f"The report has {more:,} more sweep{'s' * (more > 1)}.")
    lines += findings.get("checks", [])
    lines.append(f"Open {layout.answers} for the answers, and {layout.report} for the figures.")
    return "\n".join(lines)


def conclude(layout: Layout, name: str) -> None:
    findings = read_json(layout.findings, Findings)
    print(conclusion(layout, findings))
    if findings["problems"]:
        raise SystemExit("\n".join(f"error: {problem}" for problem in findings["problems"]))
    with replacing(layout.work(f"{name}.json")) as draft:
        draft.write_text(json_text({}))
