"""A QEMU guest with two serial ports wired to mbsim, and no network device.

The host reaches it through a shell and a relay to the gateway's listener, each on a virtio port.
What the drivers do to the emulated chips is read from QEMU's trace.
"""

import json
import re
import socket
import subprocess
import time

import initramfs
from gateway import Master

PATIENCE_S = 300
UART, FTDI = "/dev/ttyS0", "/dev/ttyUSB0"
TRACED = [
    "serial_write",
    "serial_update_parameters",
    "usb_serial_set_*",
    "usb_serial_handle_control",
]


class Guest:
    def __init__(self, directory, lines):
        """`lines` has mbsim's line for UART and for FTDI."""
        self.lines = lines
        self.gateways = []
        self.master = None
        trace_path = directory / "trace"
        trace_path.touch()
        self._trace = open(trace_path)
        pairs = {name: socket.socketpair() for name in ("shell", "relay", "monitor")}
        options = [
            "-nodefaults -no-user-config -no-reboot -nic none -display none",
            "-accel tcg -smp 1 -m 256",
            "-device isa-serial,chardev=uart -device qemu-xhci",
            "-device lsi53c895a,id=gpio",  # see test_gpio_chip
            "-device virtio-serial-pci",
            "-device virtserialport,chardev=shell,nr=1 -device virtserialport,chardev=relay,nr=2",
            "-mon monitor,mode=control",
            *(f"-chardev socket,id={name},fd={pair[1].fileno()}" for name, pair in pairs.items()),
            *(f"-trace {event}" for event in TRACED),
        ]
        self._process = subprocess.Popen(
            [
                *("qemu-system-x86_64", *" ".join(options).split(), "-D", trace_path),
                *("-chardev", f"pipe,id=uart,path={lines[UART].path}"),
                *("-chardev", f"pipe,id=ftdi,path={lines[FTDI].path}"),
                *("-kernel", initramfs.kernel(), "-initrd", initramfs.make(directory)),
                *("-append", "quiet panic=-1 no_timer_check mitigations=off cryptomgr.notests"),
            ],
            stdin=subprocess.DEVNULL,
            pass_fds=[pair[1].fileno() for pair in pairs.values()],
        )
        for ours, theirs in pairs.values():
            ours.settimeout(PATIENCE_S)
            theirs.close()
        self._shell = pairs["shell"][0].makefile("rw")
        self._monitor = pairs["monitor"][0].makefile("rw")
        self._relay = pairs["relay"][0]
        self._relay_pid = None

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._process.kill()
        self._process.wait()
        self._trace.close()

    def sh(self, command):
        """Run a command that must succeed, and return its output."""
        print(f'{{ {command}\n}} </dev/null; echo "@@$?"', file=self._shell, flush=True)
        output = ""
        while "@@" not in output:
            text = self._shell.readline()
            assert text, "the guest has stopped"
            output += text
        output, _, status = output.rpartition("@@")
        assert int(status) == 0, f"{command}: {output}"
        return output.strip()

    def wait(self, condition):
        """Until the shell condition holds, for a minute or more."""
        self.sh(f"n=0; until {condition} || [ $((n+=1)) = 600 ]; do sleep 0.1; done; {condition}")

    def monitor(self, command, event=None, **arguments):
        """Run a command of QEMU's, and wait for its result and for the event."""
        message = {"execute": command, "arguments": arguments}
        print(json.dumps(message), file=self._monitor, flush=True)
        awaited = {"return", event} - {None}
        while awaited:
            reply = json.loads(self._monitor.readline())
            assert "error" not in reply, reply
            awaited -= {*reply, reply.get("event")}

    def plug(self):
        device = {"driver": "usb-serial", "id": "adapter", "chardev": "ftdi", "port": "1"}
        self.monitor("device_add", **device, **{"always-plugged": True})
        self.wait(f"[ $(stat -c %a {FTDI} 2>&1 | head -c 3) = 666 ]")

    def unplug(self):
        self.monitor("device_del", "DEVICE_DELETED", id="adapter")
        self.wait(f"[ ! -e {FTDI} ]")

    def trace(self):
        """What QEMU has traced since the last call."""
        return self._trace.read()

    def start(self, device, user="user", more="", opens=True, **keys):
        """Start mbgate with `keys` on a bus with unit 1. The first one gets self.master."""
        gateway = GuestGateway(self, len(self.gateways), device, more, keys)
        self.gateways.append(gateway)
        gateway.run(user)
        gateway.wait_log(f"{device} is open" if opens else f"cannot open {device}")
        if not self.master:
            self._relay_pid = self.sh("nc 127.0.0.1 5020 <>/dev/vport0p2 >&0 2>&- & echo $!")
            self.master = Master(self._relay)
            self._relay.settimeout(PATIENCE_S)
        return gateway

    def stop_gateways(self):
        """Each must exit cleanly."""
        if self.master:
            self.sh(f"kill {self._relay_pid}; wait {self._relay_pid} 2>&-; true")
        gateways, self.gateways, self.master = self.gateways, [], None
        for gateway in reversed(gateways):
            print(gateway.log())
            self.sh(f"kill {gateway.pid}; wait {gateway.pid}")


class GuestGateway:
    def __init__(self, guest, number, device, more, keys):
        self.guest = guest
        self.pid = None
        self._path = f"/tmp/mbgate{number}"
        self._head = f"[listen main]\nbind = 127.0.0.1:{5020 + number}\n{more}\n[bus main]\n"
        self._keys = {"device": device, "units": 1, "timeout": "20s", "max_wait": "60s", **keys}

    def run(self, user):
        self._write_config()
        self.pid = self.guest.sh(
            f": >{self._path}.log; "
            f"su {user} -c 'exec mbgate run -c {self._path}.ini' >>{self._path}.log 2>&1 & echo $!"
        )

    def reload(self, **keys):
        """Change keys of the bus, wait for its port to open again, and return the seconds taken."""
        opens = self.log().count(" is open")
        self._keys.update(keys)
        self._write_config()
        started = time.monotonic()
        self.guest.sh(f"kill -HUP {self.pid}")
        self.wait_log(" is open", opens + 1)
        return time.monotonic() - started

    def log(self):
        return self.guest.sh(f"cat {self._path}.log")

    def wait_log(self, text, count=1):
        self.guest.wait(f"[ $(grep -cF '{text}' {self._path}.log) -ge {count} ]")

    def warnings(self):
        return re.findall(r"the driver .*", self.log())

    def descriptors(self):
        return len(self.guest.sh(f"ls /proc/{self.pid}/fd").split())

    def _write_config(self):
        keys = "".join(f"{key} = {value}\n" for key, value in self._keys.items())
        self.guest.sh(f"echo '{self._head}{keys}' >{self._path}.ini")
