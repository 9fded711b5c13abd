import os
import signal

from hypothesis import HealthCheck, settings

# As in jobs: threads in the linear algebra would change the last bits.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

# A shell's background jobs ignore SIGINT, and the programs that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# With two workers, one gets the first half of the tests. If these are all its own, the two do not
# compile the same large kernels side by side.
COMPILING = ("tests/ssa/", "tests/analyses/", "tests/pipeline/", "tests/estimate/")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [not item.nodeid.startswith(folder) for folder in COMPILING])
