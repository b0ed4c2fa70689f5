"""Runs cells in one tslab kernel, in the working folder, and prints what each of them shows.

Standard input is JSON: the command that starts tslab, and the cells. A cell is its `code`, and may
ask to be interrupted once it has shown some text, or to be given time to settle afterwards.
"""

import json
import queue
import subprocess
import sys
import time

from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpec

job = json.load(sys.stdin)
manager = KernelManager(ip="127.0.0.1")
manager._kernel_spec = KernelSpec(argv=[*job["tslab"], "kernel", "--config-path", "{connection_file}"])
# Node would make an inherited pipe non-blocking, which cuts long output short.
manager.start_kernel(stdout=subprocess.DEVNULL)
client = manager.client()
client.start_channels()


def messages(request, settle):
    """Those up to the end of a cell, and for `settle` seconds more."""
    while True:
        message = client.get_iopub_msg(timeout=120)
        yield message
        is_idle = message["content"].get("execution_state") == "idle"
        if is_idle and message["parent_header"].get("msg_id") == request:
            break
    end = time.monotonic() + settle
    while (left := end - time.monotonic()) > 0:
        try:
            yield client.get_iopub_msg(timeout=left)
        except queue.Empty:
            return


def run(code, interruptAt=None, settle=0):
    request = client.execute(code)
    text, displays = "", {}
    for message in messages(request, settle):
        content = message["content"]
        text += content.get("text", "")
        if "data" in content:
            displays.setdefault(content["transient"]["display_id"], []).append(content["data"])
        if interruptAt and interruptAt in json.dumps(content):
            interruptAt = None
            time.sleep(0.2)
            manager.interrupt_kernel()
    while (reply := client.get_shell_msg(timeout=120))["parent_header"]["msg_id"] != request:
        pass
    status = reply["content"]["status"]
    if status != "ok":
        time.sleep(0.3)  # tslab drops the requests that closely follow an error.
    return {"status": status, "text": text, "displays": list(displays.values())}


try:
    client.wait_for_ready(timeout=120)
    print(json.dumps([run(**cell) for cell in job["cells"]]))
finally:
    manager.shutdown_kernel(now=True)
