"""What a run on a login node can know of the nodes that will take its jobs."""

import math
import re
import subprocess

from krigeflow.support.memory import Allowance


def largest_node() -> Allowance:
    """The most memory that a job can be given. Where Slurm does not say, each job judges."""
    command = ["sinfo", "--all", "--Node", "--noheader", "--format", "%m"]
    try:
        listing = subprocess.run(command, capture_output=True, text=True, timeout=20).stdout
    except (OSError, subprocess.TimeoutExpired):
        listing = ""
    mebibytes = max(map(int, re.findall(r"\d+", listing)), default=0)
    # A node whose memory Slurm does not manage is listed with 1.
    return Allowance(
        mebibytes * 2**20 if mebibytes > 1 else math.inf, "of the cluster's largest node"
    )
