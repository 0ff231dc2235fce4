"""This machine's processor: which instructions it has, and how many cores may be used."""

import math
import os
import platform
import subprocess
import sys
from contextlib import suppress
from pathlib import Path, PurePosixPath

import numpy as np

_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
# The fields of /proc/cpuinfo that give the model and its instructions, on x86, Arm, POWER, RISC-V
# and IBM Z. The others include the clock, which changes.
_FIELDS = ("model name", "flags", "cpu part", "features", "cpu", "isa")


def processor_features() -> list[str]:
    """Describe the processor, so that two with one description can run each other's code."""
    found = [platform.machine(), repr(np.show_config("dicts")["SIMD Extensions"])]
    lines = set(_text(_PROC / "cpuinfo").splitlines())
    if fields := [line for line in lines if line.partition(":")[0].strip().lower() in _FIELDS]:
        return found + sorted(fields)
    if sys.platform == "darwin":
        with suppress(OSError, subprocess.CalledProcessError):
            command = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
            found.append(subprocess.check_output(command, text=True))
    return [*found, platform.processor()]


def usable_cores() -> int:
    """Count the cores that this process may run on, within a container's quota of CPU time."""
    allowed = getattr(os, "sched_getaffinity", None)
    return min([len(allowed(0)) if allowed else os.cpu_count() or 1, *_quotas()])


def _quotas() -> list[int]:
    """List the quotas of this process's control group and of those above it, in whole cores."""
    limits = []
    for line in _text(_PROC / "self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        group = PurePosixPath(name.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:  # Version 2 has one tree for all controllers.
                limits.append(_text(_CGROUPS / folder / "cpu.max").split())
            elif "cpu" in controllers.split(","):
                files = ("cpu.cfs_quota_us", "cpu.cfs_period_us")
                limits.append([_text(_CGROUPS / "cpu" / folder / each) for each in files])
    # A group without a quota has "max" or -1.
    pairs = [each for each in limits if len(each) == 2 and all(map(str.isdigit, each))]
    return [math.ceil(int(quota) / int(period)) for quota, period in pairs]


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
