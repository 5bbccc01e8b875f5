"""How many cores this process may keep busy."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

GROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def local_cores() -> int:
    """Count the cores that the affinity mask and any CPU quota allow."""
    import loky

    try:
        cores = int(loky.cpu_count())
    except (OSError, ValueError):  # Before 3.6, loky fails on a control group's empty file.
        affinity = getattr(os, "sched_getaffinity", None)
        cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return min([cores, *_quotas()])


def _quotas() -> Iterator[int]:
    """The quota of this process's control group, and of each group above it, in whole cores.

    loky reads only the top one, which is a container's own. A service, a batch job and a container
    that shares its host's view of the groups have theirs further down.
    """
    try:
        lines = MEMBERSHIP.read_text(errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, name = line.partition(":")[2].partition(":")
        if not controllers:
            top, files = GROUPS, ["cpu.max"]
        elif "cpu" in controllers.split(","):
            top, files = GROUPS / "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        own = Path(name.lstrip("/"))
        for group in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):  # No quota reads "max", or −1.
                text = " ".join((top / group / file).read_text() for file in files)
                quota, period = map(int, text.split())
                if quota > 0 and period > 0:
                    yield math.ceil(quota / period)
