rule plot:
    """Draw one figure from its tables."""
    localrule: True
    input:
        jobs.plotted,
        jobs.order("plot"),
    output:
        report(layout.figure("{name}"), caption="../report/figure.rst", category="Figures"),
        layout.figure("{name}", "pdf"),
    log:
        layout.log("plot/{name}"),
    conda:
        "../../environment.yml"
    params:
        digest=jobs.digest("plot"),
    shell:
        jobs.command("plot.py") + " {wildcards.name:q} > {log:q} 2>&1"


rule write_report:
    """Put the findings, figures and tables on one page."""
    localrule: True
    input:
        layout.findings,
        jobs.figures("png"),
        jobs.order("report"),
    output:
        layout.report,
    log:
        layout.log("report/all"),
    conda:
        "../../environment.yml"
    params:
        digest=jobs.digest("report"),
    shell:
        jobs.command("report.py") + " all > {log:q} 2>&1"
