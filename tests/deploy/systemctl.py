"""Stands in for systemctl in a trial root: systemctl.py ROOT VERB ...

It really starts the unit's ExecStart, and waits for its READY=1 as systemd would.
"""

import os
import re
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil


def service(root):
    with suppress(FileNotFoundError, psutil.NoSuchProcess):
        process = psutil.Process(int((root / "pid").read_text()))
        if str(root) in " ".join(process.cmdline()):
            return process
    return None


def stop(root):
    if process := service(root):
        process.terminate()
        while service(root):
            time.sleep(0.05)


def start(root):
    unit = (root / "etc/systemd/system/valleyfill.service").read_text()
    words = re.search("^ExecStart=(.*)", unit, re.MULTILINE)[1].split()
    command = [f"{root}{word}" if word.startswith("/") else word for word in words]
    address = f"valleyfill-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line, (root / "log").open("a") as log:
        line.bind(f"\0{address}")
        line.settimeout(0.1)
        variables = os.environ | {"NOTIFY_SOCKET": f"@{address}"}
        process = subprocess.Popen(command, env=variables, stdout=log, stderr=log, process_group=0)
        (root / "pid").write_text(str(process.pid))
        while process.poll() is None:
            with suppress(TimeoutError):
                if b"READY=1" in line.recv(4096):
                    return True
    return False


if __name__ == "__main__":
    root, verb = Path(sys.argv[1]), sys.argv[2]
    if verb in ("stop", "restart"):
        stop(root)
    if (verb == "restart" and not start(root)) or (verb == "is-active" and not service(root)):
        sys.exit(1)
