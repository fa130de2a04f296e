"""A `handsar serve` that starts in a fraction of a second, by forking a process that has loaded the kernels."""

import gc
import multiprocessing
import os
import sys
from pathlib import Path

from running_service import RunningService

_IN_PARENT = "HANDSAR_BENCHMARK_PRELOAD"


class ForkedService(RunningService):
    """The service is a process of its own, and runs the real command. Only its imports are done beforehand."""

    def _spawn(self, arguments):
        context = multiprocessing.get_context("forkserver")
        # Each child imports the main script again, which is quick once the fork server has.
        context.set_forkserver_preload([Path(sys.argv[0]).stem, __name__])
        folder, paths = str(Path(__file__).parent), os.environ.get("PYTHONPATH", "").split(os.pathsep)
        os.environ["PYTHONPATH"] = os.pathsep.join(dict.fromkeys(filter(None, [folder, *paths])))
        os.environ[_IN_PARENT] = "1"
        process = context.Process(target=_run, args=(arguments, self._log_path))
        process.start()
        return _Child(process)


class _Child:
    """As much of `subprocess.Popen` as RunningService uses."""

    def __init__(self, process):
        self._process, self.pid, self.kill = process, process.pid, process.kill

    def poll(self):
        return self._process.exitcode

    def send_signal(self, number):
        os.kill(self.pid, number)

    def wait(self, timeout_s=None):
        self._process.join(timeout_s)
        return self.poll()


def _run(arguments, log_path):
    from handsar.cli.main import main

    with log_path.open("ab") as log:
        for descriptor in 1, 2:
            os.dup2(log.fileno(), descriptor)
    sys.argv = ["handsar", *arguments]
    main()


def _preload():
    import uvicorn.protocols.http.auto
    import uvicorn.protocols.websockets.auto  # noqa: F401

    import handsar.api.server
    import handsar.cli.main

    handsar.imaging.engine.warm_up()
    handsar.live.views.preview.warm_up()
    gc.freeze()  # or the collector would touch, and so copy, every page in each child


if os.environ.get(_IN_PARENT):
    _preload()
