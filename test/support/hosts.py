"""Network namespaces on one switch. Use it only inside a namespace made for the purpose.

The switch is a thread that passes frames between TAP devices, so it can delay, reorder and lose
them on kernels that lack netem.
"""

import fcntl
import heapq
import itertools
import os
import random
import select
import socket
import struct
import subprocess
import threading
import time

_TUNSETIFF, _TAP_WITHOUT_HEADER = 0x400454CA, 0x1002
_IPV4 = b"\x08\x00"


def _ip(prefix, *commands):
    script = "\n".join(commands) + "\n"
    subprocess.run([*prefix, "ip", "-batch", "-"], input=script, text=True, check=True, timeout=30)


def open_tap(name):
    port = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(port, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _TAP_WITHOUT_HEADER))
    return port


class Hosts:
    """The calling process is on the switch too, as the host None, and its own links never fail."""

    def __init__(self, names):
        assert [name for _, name in socket.if_nameindex() if name.startswith(("e", "w"))] == []
        self._holders, self._ports, self._owners = {}, {}, {}
        self.disturb()
        for number, name in enumerate([None, *names], 1):
            device, prefix = f"wlan{number}", []
            self._ports[name] = open_tap(device)
            self._owners[bytes([2, 0, 0, 0, 0, number])] = name
            if name is not None:
                _ip([], f"link set {device} netns {self._hold(name)}")
                prefix = self.prefix(name)
            _ip(
                prefix,
                f"link set {device} address 02:00:00:00:00:{number:02x} up",
                f"addr add 10.77.0.{number}/24 dev {device}",
                f"route add 224.0.0.0/4 dev {device}",
                "link set lo up",
            )
        threading.Thread(target=self._switch, daemon=True).start()

    def prefix(self, name):
        """Put before a command to run it on that host."""
        return ["nsenter", "--net", "--target", str(self._holders[name].pid)]

    def disturb(self, loss_percent=0, delay=(0.0, 0.0), cut_off=()):
        """Lose and delay single packets between the hosts, as a radio does; ``delay`` is in s.

        All between ``cut_off`` and the rest are lost.
        """
        self._faults = loss_percent / 100, delay, cut_off

    def _hold(self, name):
        # The namespace lasts as long as this process keeps the pipe open.
        holder = subprocess.Popen(["unshare", "--net", "cat"], stdin=subprocess.PIPE)
        self._holders[name] = holder
        while os.readlink(f"/proc/{holder.pid}/ns/net") == os.readlink("/proc/self/ns/net"):
            assert holder.poll() is None
            time.sleep(0.01)
        return holder.pid

    def _switch(self):
        senders = {port: name for name, port in self._ports.items()}
        rng, serial, held = random.Random(0), itertools.count(), []
        while True:
            wait = max(held[0][0] - time.monotonic(), 0) if held else None
            for port in select.select(list(senders), [], [], wait)[0]:
                frame, sender = os.read(port, 2048), senders[port]
                for receiver in (
                    [self._owners[frame[:6]]] if frame[:6] in self._owners else self._ports
                ):
                    delay = self._delay(sender, receiver, frame, rng)
                    if delay is not None:
                        due = time.monotonic() + delay
                        heapq.heappush(held, (due, next(serial), self._ports[receiver], frame))
            while held and held[0][0] <= time.monotonic():
                os.write(*heapq.heappop(held)[2:])

    def _delay(self, sender, receiver, frame, rng):
        """In s, or None for a frame that is lost."""
        loss, delay, cut_off = self._faults
        if sender == receiver:
            return None
        if None in (sender, receiver) or frame[12:14] != _IPV4:
            return 0.0
        is_lost = (sender in cut_off) != (receiver in cut_off) or rng.random() < loss
        return None if is_lost else rng.uniform(*delay)
