# Gather the answers, and measure the distance from the simulation to each theory.
rule validate:
    input:
        jobs.tables("parquet"),
        jobs.extras,
        jobs.order("validate"),
    output:
        report(layout.answers, caption="../report/answers.rst", category="Tables"),
        report(layout.validation, caption="../report/validation.rst", category="Tables"),
        layout.findings,
    log:
        layout.log("validate/all"),
    localrule: True
    conda:
        "../../environment.yml"
    params:
        digest=jobs.digest("validate"),
    shell:
        jobs.command("validate.py", "all")


# Fail if validation did. It is a rule apart, since a failed job loses its outputs.
rule conclude:
    input:
        layout.findings,
        layout.report,
    output:
        layout.work("passed.json"),
    log:
        layout.log("conclude"),
    retries: 0
    localrule: True
    conda:
        "../../environment.yml"
    shell:
        jobs.command("conclude.py", "passed", aloud=True)
