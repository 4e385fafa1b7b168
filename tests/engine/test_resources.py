"""The memory limit of a container or a batch job, from control groups laid out in a folder."""

import pytest

from xmulstat.engine import resources

JOB = "slurm/uid_5/job_9"
SIZE = 300_000_000
LAYOUTS = {
    "job, version 1": (
        f"5:cpu,cpuacct:/other\n3:hugetlb,memory:/{JOB}/step_0\n0::/\n",
        {
            "v1/memory.limit_in_bytes": 2**63 - 4096,
            "v1/other/memory.limit_in_bytes": 1,
            f"v1/{JOB}/memory.limit_in_bytes": SIZE,
        },
    ),
    "job, version 2": (
        f"0::/{JOB}/step_0\n",
        {f"v2/{JOB}/step_0/memory.max": "max", f"v2/{JOB}/memory.max": SIZE},
    ),
    "step within a larger job": (
        f"0::/{JOB}/step_0\n",
        {f"v2/{JOB}/step_0/memory.max": SIZE, f"v2/{JOB}/memory.max": 2 * SIZE},
    ),
    "container that sees the host's path": (
        "4:memory:/docker/abc\n",
        {"v1/memory.limit_in_bytes": SIZE},
    ),
    "container without a list": ("", {"v2/memory.max": SIZE}),
}


@pytest.mark.parametrize(("own_groups", "files"), LAYOUTS.values(), ids=LAYOUTS)
def test_half_of_the_control_group_s_limit(own_groups, files, tmp_path, monkeypatch):
    (tmp_path / "cgroup").write_text(own_groups)
    for name, size in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{size}\n")
    monkeypatch.setattr(resources, "_OWN_CGROUPS", str(tmp_path / "cgroup"))
    for controller, folder in {"memory": "v1", "": "v2"}.items():
        _, name = resources._CGROUP_LIMITS[controller]
        monkeypatch.setitem(resources._CGROUP_LIMITS, controller, (str(tmp_path / folder), name))
    monkeypatch.setattr(resources, "_machine_memory", resources._machine_memory.__wrapped__)
    assert resources.limit() == SIZE // 2
