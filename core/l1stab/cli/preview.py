"""Running the preview's server until Ctrl-C."""

import threading
import time
from argparse import Namespace

from ..jobs.job import Job
from .display import print_message, reporting

# The main thread only waits for Ctrl-C. It wakes this often, since a signal may reach another thread first.
WAKE_SECONDS = 0.1


def serve(job: Job, arguments: Namespace) -> None:
    import webbrowser

    from ..preview.server import serving  # No other command loads the server's library.
    from ..preview.workspace import open_workspace

    with reporting(quiet=True), open_workspace(job, arguments.threads) as workspace, serving(workspace) as address:
        print(address, flush=True)
        if not arguments.quiet:
            print_message("The preview is at that address. Press Ctrl-C to stop it.")
        if not arguments.no_browser:  # With some browsers, this call returns only when they are closed.
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        while True:
            time.sleep(WAKE_SECONDS)
