"""Starting MPI, and making sure that the processes can work as one job."""

import functools
import hashlib
import os
import platform
import socket
import sys
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fwi_hpc.domain import InputError
from fwi_hpc.parallel import launcher, machine, watch
from fwi_hpc.parallel.host_memory import realm
from fwi_hpc.parallel.post import Bell, Post
from fwi_hpc.parallel.roster import Roster, Seat
from fwi_hpc.parallel.world import MpiWorld, World

_PACKAGE = Path(__file__).parents[1]
# What the ranks send each other is pickled by these.
_PICKLERS = ("numpy", "scipy", "pydantic")
_SAME = "Every rank must run the same installation; check PATH and PYTHONPATH on each host."


@functools.cache
def connect() -> World:
    """Starts MPI if a launcher started this process, or if the caller has started MPI itself."""
    launch = launcher.detect()
    if "mpi4py.MPI" not in sys.modules:
        if launch is None or launch.size == 1:
            return World()
        _start_mpi(launch)
    from mpi4py import MPI

    if not MPI.Is_initialized():
        return World()
    if MPI.COMM_WORLD.Get_size() > 1:
        return _introduced(MPI.COMM_WORLD.Dup())
    if launch and (launch.rank > 0 or (launch.size or 1) > 1):
        raise InputError(launch.remedy("MPI sees each of them alone, as rank 0 of 1"))
    return World()


def _start_mpi(launch: launcher.Launch) -> None:
    launcher.forget_outer_launcher()
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        with warnings.catch_warnings(action="ignore"):  # each rank would warn of a mismatch
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{launch.launcher} started several processes, but mpi4py finds no MPI library "
            f"({str(error).splitlines()[0]}). Load your site's MPI module or install "
            "fwi-hpc[mpich]; or run without a launcher, as one process."
        ) from None
    vendor = MPI.get_vendor()[0]
    if launch.would_abort(vendor, MPI.Get_library_version()):
        raise InputError(launch.remedy(f"the MPI library, {vendor}, cannot join them into one job"))
    MPI.Init_thread(MPI.THREAD_SERIALIZED)


def _introduced(comm: Any) -> World:
    """The cards hold only built-in types, so that every release can read every other's."""
    rank, bell, host = comm.Get_rank(), Bell(), socket.gethostname()
    cards = comm.allgather(
        {
            "host": host,
            "memory": machine.memory(),
            "cores": machine.cores(),
            "realm": realm(),
            "bell": bell.address,
            "installation": (str(_PACKAGE), sys.prefix),
            "patience": os.environ.get(watch.VARIABLE),
        }
    )
    if strangers := [n for n, card in enumerate(cards) if not isinstance(card, dict)]:
        # It would wait in its next exchange for ever, so there is no orderly end.
        print(
            f"Error: rank {strangers[0]} runs an older release of fwi-hpc. {_SAME}", file=sys.stderr
        )
        watch.abort(Post(comm, bell, {}), 2)
    roster = Roster([Seat(c["host"], c["memory"], c["cores"], c.get("realm")) for c in cards])
    _compare_releases(comm, roster, [(card["host"], card["installation"]) for card in cards])
    bells = {
        other: address[1]
        for other in roster.hosts[host]
        if (address := cards[other]["bell"]) and bell.address and address[0] == bell.address[0]
    }
    patience = watch.Patience.given(cards[0]["patience"])
    return MpiWorld(rank, roster, Post(comm, bell, bells), patience)


def _compare_releases(comm: Any, roster: Roster, places: Sequence[object]) -> None:
    """One rank looks at each installation on each host, which spares a shared file system."""
    users = defaultdict(list)
    for rank, place in enumerate(places):
        users[place].append(rank)
    if len(users) == 1:
        return
    firsts = {ranks[0]: ranks for ranks in users.values()}
    releases = comm.allgather(_release() if comm.Get_rank() in firsts else None)
    for name, own in releases[0].items():
        if odd := [first for first in firsts if releases[first].get(name) != own]:
            ranks = (rank for first in odd for rank in firsts[first])
            raise InputError(
                f"{name} is {own} for {roster.named([0])}, but {releases[odd[0]].get(name)} for "
                f"{roster.named(ranks)}. {_SAME}"
            )


def _release() -> dict[str, str]:
    """Two checkouts may differ under one version number, so the code itself counts too."""
    from importlib.metadata import version

    code = hashlib.sha256()
    for file in sorted(_PACKAGE.rglob("*.py")):
        code.update(file.read_bytes())
    tools = {"Python": platform.python_version()} | {name: version(name) for name in _PICKLERS}
    return {
        "the release of fwi-hpc": version("fwi-hpc"),
        "the checksum of fwi-hpc's code": code.hexdigest()[:12],
        **{name: ".".join(number.split(".")[:2]) for name, number in tools.items()},
    }
