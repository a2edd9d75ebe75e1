from fwi_hpc.parallel import machine


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def test_limits_are_found_above_the_own_cgroup_in_both_versions(tmp_path):
    write(tmp_path / "cgroup", "4:memory:/slurm/job\n3:cpu:/other\n0::/job/step\n")
    write(tmp_path / "memory/slurm/job/memory.limit_in_bytes", "1000\n")
    write(tmp_path / "job/step/memory.max", "max\n")
    write(tmp_path / "job/memory.max", "2000\n")
    assert list(machine.cgroup_limits(tmp_path / "cgroup", tmp_path)) == [1000, 2000]


def test_the_memory_of_a_slurm_job_counts(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "50")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "2")
    monkeypatch.delenv("SLURM_MEM_PER_NODE", raising=False)
    assert machine.memory() == 100 << 20
