"""The command line: commands, terminal output and exit codes."""

import os
import signal
import sys

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def main() -> None:
    # A request to stop waits until there is a handler for it, and so still gets its exit code.
    signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    for number in _STOP_SIGNALS:  # what holds once the work is over: launchers repeat signals
        signal.signal(number, lambda *_: None)
    # Before NumPy loads, or every rank would start a thread for every core of its node.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    # Or every rank would open a file of every installed package, to look for plug-ins.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")

    from fwi_hpc.cli.app import execute
    from fwi_hpc.parallel import abort_if_broken

    code = execute(sys.argv[1:])
    for number in _STOP_SIGNALS:  # Python drops its handlers as it exits
        signal.signal(number, signal.SIG_IGN)
    abort_if_broken(code)
    sys.exit(code)
