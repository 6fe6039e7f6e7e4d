"""Joining the processes of a screen on several hosts, and parting from them."""

import ipaddress
import os
import socket
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import jax

from dpm_jax.messages import note, show


@contextmanager
def joined(options: Namespace) -> Iterator[None]:
    """Be one of several processes, if the options ask for that.

    They part at the end of the block. Otherwise those that are done would wait at JAX's barrier
    while the first one writes, and it kills them all after five minutes.
    """
    by_hand = (options.coordinator, options.n_processes, options.process_id)
    if not options.distributed and by_hand == (None, None, None):
        if options.local_devices:
            raise ValueError("--local-devices goes with --distributed or --coordinator")
        yield
        return
    if options.output is None:
        raise ValueError(
            "a screen on several hosts needs -o, since their logs share standard output"
        )
    if None in by_hand and by_hand != (None, None, None):
        raise ValueError("--coordinator, --n-processes and --process-id go together")
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
    if options.coordinator is None:
        devices = options.local_devices or slurm_devices(os.environ)
        jax.distributed.initialize(local_device_ids=devices)
    else:
        _note_loopback(options.coordinator)
        jax.distributed.initialize(
            options.coordinator,
            options.n_processes,
            options.process_id,
            local_device_ids=options.local_devices,
            coordinator_bind_address=options.coordinator,  # rather than every interface
            cluster_detection_method="deactivate",
        )
    yield
    jax.distributed.shutdown()


def slurm_devices(environment: Mapping[str, str]) -> list[int] | None:
    """All the GPUs that a task sees, if they are its own. JAX would take only SLURM_LOCALID's."""
    tasks, visible = environment.get("SLURM_NTASKS"), environment.get("CUDA_VISIBLE_DEVICES")
    if not tasks or not visible or "JAX_LOCAL_DEVICE_IDS" in environment:
        return None
    count, alone = len(visible.split(",")), tasks == environment.get("SLURM_STEP_NUM_NODES")
    return list(range(count)) if alone or count == 1 else None


def _note_loopback(coordinator: str) -> None:
    """Warn of a name that this host maps to loopback, as Debian does with a host's own."""
    host = coordinator.rpartition(":")[0].strip("[]")
    try:
        addresses = [str(entry[4][0]) for entry in socket.getaddrinfo(host, None)]
    except (OSError, UnicodeError):
        return  # JAX reports a name that it cannot find
    on_purpose = host.lower() == "localhost" or host in addresses
    if not on_purpose and all(ipaddress.ip_address(one).is_loopback for one in addresses):
        note(
            f"--coordinator names {show(host)}, which on this host means the loopback address "
            f"{addresses[0]}, so processes on different hosts cannot meet there; give every "
            "process the network address of process 0's host instead"
        )
