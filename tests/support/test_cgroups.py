import sys

import pytest

from surefoot._support import cgroups

JOB = "sys/fs/cgroup/slurm/job"
OLD = "sys/fs/cgroup/memory/slurm"


@pytest.mark.parametrize(
    ("files", "room"),
    [
        ({}, sys.maxsize),
        ({"proc/self/cgroup": "0::/slurm/job/step", f"{JOB}/step/memory.max": "max"}, sys.maxsize),
        # The limit is a level up, other processes use some of it, and their cache can be reclaimed.
        (
            {
                "proc/self/cgroup": "0::/slurm/job/step\n",
                f"{JOB}/step/memory.max": "9000\n",
                f"{JOB}/memory.max": "1000\n",
                f"{JOB}/memory.current": "700\n",
                f"{JOB}/memory.stat": "anon 400\ninactive_file 200\nactive_file 50\nshmem 50\n",
            },
            550,
        ),
        ({"proc/self/cgroup": "0::/slurm/job", f"{JOB}/memory.max": "max", f"{JOB}/memory.high": "80"}, 80),
        (
            {
                "proc/self/cgroup": "5:cpu:/other\n4:memory,hugetlb:/slurm/job\n0::/",
                f"{OLD}/memory.limit_in_bytes": "1000",
                f"{OLD}/memory.usage_in_bytes": "300",
                f"{OLD}/memory.stat": "total_inactive_file 100",
            },
            800,
        ),
        # A container sees its own group at the top, under the host's name for it.
        (
            {
                "proc/self/cgroup": "0::/docker/abc",
                "sys/fs/cgroup/memory.max": "500",
                "sys/fs/cgroup/memory.current": "20",
            },
            480,
        ),
    ],
)
def test_the_room_that_groups_leave(files, room, tmp_path):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cgroups.room(tmp_path) == room
