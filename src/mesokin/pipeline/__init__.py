"""Planning a study into jobs, the body of each job, and starting Snakemake on them."""
