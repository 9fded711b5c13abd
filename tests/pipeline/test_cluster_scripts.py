"""The scripts of the `cluster` profile, against stand-ins that answer as each scheduler does."""

import os
import shutil
import signal
import subprocess
import sys

import pytest
from clusters import wait_until
from support import ROOT, command

SCRIPTS = ROOT / "profiles" / "cluster"
NAME = "mesokinAAAAAAAA"
TOOLS = ("awk", "bash", "cat", "dirname", "grep", "id", "mkdir", "mktemp", "mv", "rm", "sed")
TOOLS += ("tail", "tr")


def sge_listing(*jobs):
    rows = "".join(
        f"<JB_job_number>{job}</JB_job_number>\n<JB_name>{name}</JB_name>\n<state>{state}</state>\n"
        for job, name, state in jobs
    )
    return f"echo '<job_info>\n{rows}</job_info>'"


# Each has our job 42 in its queue. Job 43 is another folder's.
STAND_INS = {
    "pbs": {
        "qsub": "echo 42.server",
        "qstat": "echo pbs_version = 20.0.1",
        "qselect": f'[[ $* == *"-N {NAME}"* ]] || echo 43.server; echo 42.server.domain',
        "qdel": "",
    },
    "torque": {
        "qsub": "[[ $* != *select=* ]] && echo 42.server",
        "qstat": "echo Version: 6.1.2 >&2",
        "qselect": '[[ $* =~ -s\\ [A-Z]*S ]] && exit 2; [[ $* == *"-s C"* ]] || echo 42.server',
        "qdel": "",
    },
    "sge": {
        "qsub": "echo Your project is nearly spent; echo 42",
        "qconf": "",
        "qstat": sge_listing((43, "mesokinAAABBBBB", "r"), (42, NAME, "hqw")),
        "qdel": "",
    },
    "lsf": {
        "bsub": "echo 'Job <42> is submitted to queue <short>.'",
        "bjobs": f"echo '42 PEND {NAME}\n43 RUN mesokin\n44 RUN my {NAME}'",
        "bkill": "",
    },
    "slurm": {
        "sbatch": "echo '42;cluster'",
        "squeue": f"[[ $SQUEUE_STATES ]] || echo '42 {NAME}\n43 {NAME}B'",
        "scancel": "",
    },
}
# The listing once job 42 has ended.
ENDED = {
    "pbs": {"qselect": ""},
    "torque": {"qselect": "[[ $* =~ -s\\ [A-Z]*S ]] && exit 2; echo 42.server"},
    "sge": {"qstat": sge_listing()},
    "lsf": {"bjobs": "echo No unfinished job found >&2; exit 255"},
    "slurm": {"squeue": ""},
}
REQUESTS = {
    "pbs": ("select=1:ncpus=1:mem=800mb", "walltime=01:30:00", "-A lab $(id)", "-q short"),
    "torque": ("nodes=1:ppn=1,mem=800mb,walltime=01:30:00", "-A lab $(id)", "-q short"),
    "sge": ("h_rt=01:30:00,s_rt=01:29:00,mem_free=800M", "-notify", "-A lab $(id)", "-q short"),
    "lsf": ("-W 90", "mem=800MB", "-wa USR2 -wt 1", "-P lab $(id)", "-q short"),
    "slurm": ("-t 90", "--mem 800", "--signal B:USR1@60", "-A lab $(id)", "-p short"),
}


class Site:
    """A login node with one scheduler, and a clock that moves only when told to."""

    def __init__(self, folder, scheduler):
        self.folder, self.programs = folder, folder / "bin"
        self.programs.mkdir()
        for tool in TOOLS:
            (self.programs / tool).symlink_to(shutil.which(tool))
        self.install(**STAND_INS.get(scheduler, {}))
        self.set_clock(1000)
        self.variables = {
            "PATH": str(self.programs),
            "MESOKIN_JOB_NAME": NAME,
            "MESOKIN_ACCOUNT": "lab $(id)",
            "MESOKIN_PARTITION": "short",
            "SQUEUE_STATES": "running",
        }

    def install(self, **programs):
        for name, body in programs.items():
            keep = "cat > batch" if name in ("qsub", "bsub", "sbatch") else ""
            path = self.programs / name
            path.write_text(f'#!/bin/bash\necho "{name} $*" >> calls\n{keep}\n{body}\n')
            path.chmod(0o755)

    def set_clock(self, seconds):
        self.install(date=f"echo {seconds}")

    def call(self, script, *arguments, **options):
        program = [SCRIPTS / script]
        said = command(*arguments, program=program, cwd=self.folder, env=self.variables, **options)
        return said.strip()

    def submit(self, script="exit 0", **options):
        (self.folder / "it's a job.sh").write_text(script)
        return self.call("submit.sh", 90, 800, self.folder / "it's a job.sh", **options)

    def start_job(self):
        return subprocess.Popen(["bash", "batch"], cwd=self.folder, process_group=0)

    def status(self, job):
        return self.call("status.sh", job).splitlines()[-1]

    def calls(self, *programs):
        lines = (self.folder / "calls").read_text().splitlines()
        return [line for line in lines if line.split()[0] in programs]


@pytest.mark.parametrize("scheduler", STAND_INS)
def test_each_scheduler_is_recognised_and_spoken_to(tmp_path, scheduler):
    site = Site(tmp_path, scheduler)
    assert site.call("which.sh") == scheduler
    job = site.submit()
    assert job in ("42", "42.server")
    (submitted,) = site.calls("qsub", "bsub", "sbatch")
    assert [words for words in (NAME, *REQUESTS[scheduler]) if words not in submitted] == []
    (listed,) = site.call("queue.sh", "me", NAME).splitlines()
    assert listed.startswith(job)
    site.set_clock(1100)
    assert site.status(job) == "running"
    site.call("cancel.sh", job, 45)
    (cancelled,) = site.calls("qdel", "bkill", "scancel")
    assert cancelled.split()[1:] == [job, "45"]
    site.install(**ENDED[scheduler])
    site.set_clock(1200)
    assert site.status(job) == "failed"


@pytest.mark.parametrize("scheduler", STAND_INS)
def test_a_scheduler_that_is_down_has_not_lost_the_job(tmp_path, scheduler):
    site = Site(tmp_path, scheduler)
    job = site.submit()
    site.variables["MESOKIN_SCHEDULER"] = scheduler
    site.install(**dict.fromkeys(ENDED[scheduler], "echo cannot connect >&2; exit 255"))
    site.set_clock(2000)
    assert site.status(job) == "running"
    assert "cannot connect" in site.call("queue.sh", status=1)


@pytest.mark.parametrize(("script", "verdict"), [("exit 0", "success"), ("exit 99", "failed")])
def test_the_way_a_job_ended_is_known_at_once(tmp_path, script, verdict):
    site = Site(tmp_path, "lsf")
    job = site.submit(script)
    assert site.start_job().wait() == (verdict == "failed")
    site.install(**ENDED["lsf"])
    assert site.status(job) == verdict


def test_jobs_share_one_listing_and_a_new_one_is_not_missed(tmp_path):
    site = Site(tmp_path, "lsf")
    assert site.status(site.submit()) == "running"
    site.set_clock(1004)
    site.install(bsub="echo 'Job <50> is submitted to default queue <normal>.'")
    assert [site.status(job) for job in (site.submit(), 42, 50)] == ["running"] * 3
    assert len(site.calls("bjobs")) == 1


def test_a_job_that_the_site_renames_is_still_followed(tmp_path):
    site = Site(tmp_path, "slurm")
    job = site.submit()
    site.install(squeue="echo 42 lab job")
    site.set_clock(2000)
    assert site.status(job) == "running"


def test_a_job_in_an_error_state_is_deleted_and_has_failed(tmp_path):
    site = Site(tmp_path, "sge")
    job = site.submit()
    site.install(qstat=sge_listing((42, NAME, "Eqw"), (43, "other", "Eqw")))
    assert site.status(job) == "failed"
    assert site.calls("qdel") == ["qdel 42"]


def test_a_job_that_seemed_refused_never_runs_beside_its_retry(tmp_path):
    site = Site(tmp_path, "slurm")
    site.install(sbatch="echo Socket timed out >&2; exit 1")
    assert "sbatch refused a job (Socket timed out)" in site.submit("touch ran", status=1)
    assert site.start_job().wait() == 1
    assert not (tmp_path / "ran").exists()


def test_cancelling_never_leaves_the_choice_to_the_scheduler(tmp_path):
    site = Site(tmp_path, "lsf")
    site.submit()
    site.call("cancel.sh")
    site.call("cancel.sh", 0, status=1)
    assert site.calls("bkill") == []


def test_a_missing_or_unknown_scheduler_is_named(tmp_path):
    site = Site(tmp_path, None)
    assert "no scheduler found" in site.call("which.sh", status=1)
    site.variables["MESOKIN_SCHEDULER"] = "condor"
    assert "must be pbs, torque" in site.call("which.sh", status=1)


@pytest.mark.parametrize("scheduler", ["pbs", "torque"])
@pytest.mark.parametrize(
    "choice",
    [{"MESOKIN_PARTITION": "work@other"}, {"MESOKIN_SUBMIT_FLAGS": "-q a@b -r n -q@other -m n"}],
)
def test_jobs_at_another_server_are_followed_and_cancelled(tmp_path, scheduler, choice):
    site = Site(tmp_path, scheduler)
    site.variables |= choice
    site.install(
        qsub="echo 42.other",
        qselect='[[ $* != *"-q @other"* || $* == *"-s C"* ]] || echo 42.other.domain',
    )
    job = site.submit()
    site.set_clock(2000)
    assert site.status(job) == "running"
    site.call("cancel.sh", job, "43.other@third")
    assert site.calls("qdel") == ["qdel 42.other@other 43.other@third"]


def test_a_grid_engine_queue_on_one_host_is_no_server(tmp_path):
    site = Site(tmp_path, "sge")
    site.variables["MESOKIN_PARTITION"] = "all.q@node7"
    site.call("cancel.sh", site.submit())
    assert site.calls("qdel") == ["qdel 42"]


def submit_simulation(site, signal_name):
    """It saves a moment after a signal.

    Like a real job it skips Python's teardown, in which a repeated warning would kill it.
    """
    (site.folder / "simulation.py").write_text(
        "import os, signal, time\n"
        "heard = []\n"
        f"for number in (signal.SIGUSR1, signal.{signal_name}):\n"
        "    signal.signal(number, lambda *_: heard.append(True))\n"
        "open('ready', 'w')\n"
        "signal.alarm(20)\n"
        "while not heard: time.sleep(0.01)\n"
        "time.sleep(0.1)\n"
        "open('saved', 'w')\n"
        "os._exit(0)\n"
    )
    site.submit(f"{sys.executable} -S simulation.py && exit 0 || exit 1")


@pytest.mark.parametrize(
    ("scheduler", "name", "send"),
    [("slurm", "SIGUSR1", os.kill), ("pbs", "SIGTERM", os.kill)]
    + [("slurm", name, os.killpg) for name in ("SIGUSR2", "SIGXCPU", "SIGTERM", "SIGINT")],
)
def test_a_job_lasts_until_the_simulation_has_saved(tmp_path, scheduler, name, send):
    submit_simulation(site := Site(tmp_path, scheduler), name)
    job = site.start_job()
    wait_until((tmp_path / "ready").exists, seconds=20)
    send(job.pid, getattr(signal, name))
    job.wait(20)
    assert (tmp_path / "saved").exists()


def run_as_torque_does(folder, path):
    """It pipes the script's name to a shell. The output ends only when every process has."""
    (folder / "batch").chmod(0o755)
    options = {"cwd": folder, "env": {"PATH": path}, "start_new_session": True, "timeout": 30}
    return subprocess.run(["bash"], input=b"./batch\n", capture_output=True, **options)


@pytest.mark.parametrize("scheduler", ["pbs", "torque"])
def test_a_job_that_gets_no_warning_saves_a_minute_before_its_limit(tmp_path, scheduler):
    submit_simulation(site := Site(tmp_path, scheduler), "SIGTERM")
    # Of the 90 minutes, 89 have passed as soon as the simulation is under way.
    pause = f"{shutil.which('sleep')} 0.05"
    site.install(sleep=f"{pause}; while [[ $1 == 5340 && ! -e ready ]]; do {pause}; done")
    done = run_as_torque_does(tmp_path, str(site.programs))
    assert (done.returncode, done.stderr) == (0, b"")
    assert (tmp_path / "saved").exists()
    assert "sleep 5340" in site.calls("sleep")


def test_a_job_that_ends_early_leaves_no_timer(tmp_path):
    site = Site(tmp_path, "torque")
    job = site.submit()
    assert run_as_torque_does(tmp_path, os.environ["PATH"]).stderr == b""
    assert site.status(job) == "success"
