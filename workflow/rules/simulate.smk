rule simulate:
    """Take one pack of points to their precision. Run files and checkpoints are side files."""
    output:
        layout.receipt("{name}"),
    log:
        layout.log("simulate/{name}"),
    conda:
        "../../environment.yml"
    threads: 1
    resources:
        runtime=jobs.minutes("simulate"),
        mem_mb=jobs.megabytes("simulate"),
        **jobs.placement(),
    shell:
        jobs.command("simulate.py") + " {wildcards.name:q} > {log:q} 2>&1"
