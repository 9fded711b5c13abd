# The same dependencies as pyproject.toml; a test holds them equal.
name: mesokin
channels: [conda-forge, nodefaults]
dependencies:
  - python>=3.11
  - pip
  - pip:
      - jinja2>=3.1
      - matplotlib>=3.10
      - numba>=0.62
      - numpy>=2.2
      - openpyxl>=3.1.3
      - pandas>=2.3
      - pint>=0.25
      - platformdirs>=4.3
      - pyarrow>=20
      - pydantic>=2.11
      - pyyaml>=6.0
      - rich>=14
      - scipy>=1.15
      - snakemake>=9.27,<10
      - snakemake-executor-plugin-cluster-generic>=1.0.9,<2
      - typer>=0.20
