"""Make the guest's whole file system: busybox, mbgate with its libraries, and a few modules."""

import lzma
import os
import re
import shutil
import subprocess
from pathlib import Path

from gateway import MBGATE

PACKAGES = Path(os.environ["MBGATE_GUEST"])  # unpacked by tools/test-drivers
MODULES = ["virtio_pci", "virtio_console", "xhci-pci", "ftdi_sio", "spcp8x5", "gpio-pci-idio-16"]


def kernel():
    return next(PACKAGES.glob("boot/vmlinuz-*"))


def module_files():
    """Each after those it depends on."""
    files = {path.name.split(".")[0].replace("-", "_"): path for path in PACKAGES.rglob("*.ko*")}
    ordered = []

    def add(name):
        path = files.pop(name.replace("-", "_"), None)  # None if built in, or already added
        if path:
            depends = subprocess.check_output(["modinfo", "-F", "depends", path], text=True)
            for other in depends.strip().split(","):
                add(other)
            ordered.append(path)

    for name in MODULES:
        add(name)
    return ordered


def make(directory):
    root = directory / "root"
    files = {
        "init": Path(__file__).with_name("init"),
        "bin/busybox": next(PACKAGES.rglob("bin/busybox")),
        "bin/mbgate": MBGATE,
    }
    for library in re.findall(r"/(\S+) \(", subprocess.check_output(["ldd", MBGATE], text=True)):
        files[library] = Path("/", library)
    for name, source in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source, root / name)

    (root / "modules").mkdir()
    for number, path in enumerate(module_files()):
        data = lzma.decompress(path.read_bytes()) if path.suffix == ".xz" else path.read_bytes()
        (root / "modules" / f"{number:02}.ko").write_bytes(data)

    archive = directory / "initramfs.cpio"
    names = "\n".join(str(path.relative_to(root)) for path in sorted(root.rglob("*")))
    command = ["cpio", "--quiet", "-o", "-H", "newc", "-R", "0:0", "-O", archive]
    subprocess.run(command, input=names, text=True, cwd=root, check=True)
    return archive
