import os

import pytest

from parsem.parallel import memory

PER_CPU = {"SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_ON_NODE": "3"}


@pytest.mark.parametrize(
    "listing, place, name",
    [("0::/job/step", "job", "memory.max"), ("4:memory:/job/step", "memory/job", "memory.limit_in_bytes")],
)
def test_the_limit_of_an_enclosing_control_group_counts(tmp_path, listing, place, name):
    (tmp_path / "cgroup").write_text(f"7:cpu:/other\n{listing}\n")
    (tmp_path / place / "step").mkdir(parents=True)
    (tmp_path / place / "step" / name).write_text("max\n")
    (tmp_path / place / name).write_text("123456\n")
    assert list(memory.cgroup_limits(tmp_path / "cgroup", tmp_path)) == [123456]


@pytest.mark.parametrize(
    "variables, record, mebibytes",
    [
        (PER_CPU, "", 300),
        ({"SLURM_MEM_PER_NODE": "200"}, "", 200),
        (PER_CPU | {"SLURM_MEM_PER_NODE": "200"}, "MinMemoryCPU=100M", 300),
        (PER_CPU | {"SLURM_MEM_PER_NODE": "400"}, "MinMemoryNode=400M", 400),
        (PER_CPU | {"SLURM_MEM_PER_NODE": "400"}, "", 300),
    ],
)
def test_the_jobs_own_limit_counts_and_not_an_inherited_one(monkeypatch, variables, record, mebibytes):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(memory, "_job_record", lambda: record)
    assert memory.node_memory() == mebibytes * 2**20


def test_a_limit_of_zero_means_the_whole_node(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    whole = memory.node_memory()
    monkeypatch.setattr(os, "environ", {"SLURM_MEM_PER_NODE": "0"})
    assert memory.node_memory() == whole
