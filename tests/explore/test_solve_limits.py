"""`solve` beside other threads, and at the limits of memory."""

import json
import os
import subprocess
import sys

import pytest

import metasweep
from metasweep._compute.job import Job

# The first to enter is the first to leave, so that the second has found BLAS at one thread.
OVERLAPPING = """
import json, sys, threading
import metasweep
from metasweep._compute.job import Job
from threadpoolctl import threadpool_info

def blas_threads():
    return [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]

def meeting(*arguments):
    if threading.current_thread() is second:
        second_is_in.set()
        first_is_out.wait(60)
    else:
        second.start()
        second_is_in.wait(60)
    during.extend(blas_threads())
    return compute(*arguments)

study = json.loads(sys.argv[1])
metasweep.solve(study)
before, during, second_is_in, first_is_out = blas_threads(), [], threading.Event(), threading.Event()
second = threading.Thread(target=metasweep.solve, args=(study,))
compute, Job.compute = Job.compute, meeting
metasweep.solve(study)
first_is_out.set()
second.join()
print(json.dumps([before, during, blas_threads()]))
"""


def test_overlapping_calls_give_blas_its_threads_back(make_study):
    study = json.dumps(make_study(sweep={"wavelength": 500}, film={"particles": []}))
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    output = subprocess.check_output([sys.executable, "-c", OVERLAPPING, study], env=environment)
    before, during, after = json.loads(output)
    if set(before) == {1}:
        pytest.skip("BLAS has only one thread on this machine")
    assert during == [1] * 2 * len(before) and after == before


def test_a_billion_points_are_sent_to_run(make_study, monkeypatch):
    monkeypatch.setattr("distributed.system.memory_limit", lambda: 2**34)
    axis = {"start": 400, "stop": 900, "num": 1000}
    study = make_study(
        sweep={"wavelength": axis, "a": axis, "b": axis}, film={"thickness": "a + b"}, output={"quantities": ["orders"]}
    )
    with pytest.raises(metasweep.InputError, match=r"1,000,000,000 points takes 107 GB.*metasweep\.run"):
        metasweep.solve(study)


def test_running_out_of_memory_is_explained(make_study, monkeypatch):
    def compute(*_):
        raise MemoryError("Unable to allocate 9 GiB")

    monkeypatch.setattr(Job, "compute", compute)
    with pytest.raises(metasweep.RunError, match=r"not enough memory .*9 GiB.*lower lmax"):
        metasweep.solve(make_study())
