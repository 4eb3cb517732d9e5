"""Network namespaces on one bridge. Use it only inside a namespace made for the purpose."""

import os
import socket
import subprocess
import time
from pathlib import Path


def _run(*command, script=None):
    subprocess.run(command, input=script, text=True, check=True, timeout=30)


class Hosts:
    """The calling process is on the bridge too, and its own links never fail."""

    def __init__(self, names):
        assert [name for _, name in socket.if_nameindex() if name.startswith(("e", "w"))] == []
        self.addresses = {name: f"10.77.0.{number}" for number, name in enumerate(names, 10)}
        self._holders = {}
        self._ip([], "link set lo up", "link add switch type bridge mcast_snooping 0")
        self._ip([], "addr add 10.77.0.1/24 dev switch", "link set switch up")
        self._ip([], "route add 224.0.0.0/4 dev switch")
        for name, address in self.addresses.items():
            # The namespace lasts as long as this process keeps the pipe open.
            holder = subprocess.Popen(["unshare", "--net", "cat"], stdin=subprocess.PIPE)
            self._holders[name] = holder
            while os.readlink(f"/proc/{holder.pid}/ns/net") == os.readlink("/proc/self/ns/net"):
                assert holder.poll() is None
                time.sleep(0.01)
            link = f"link add to_{name} type veth peer name wlan netns {holder.pid}"
            self._ip([], link, f"link set to_{name} master switch up")
            own = (f"addr add {address}/24 dev wlan", "link set wlan up", "link set lo up")
            self._ip(self.prefix(name), *own, "route add 224.0.0.0/4 dev wlan")

    def prefix(self, name):
        """Put before a command to run it on that host."""
        return ["nsenter", "--net", "--target", str(self._holders[name].pid)]

    def disturb(self, loss_percent=0, cut_off=()):
        """Lose packets between the hosts, and all between ``cut_off`` and the rest.

        The filter comes before IP reassembly, so that it loses single packets as a radio does.
        """
        for name in self.addresses:
            rules = [
                f"ip saddr {address} numgen random mod 100 < {loss_percent} drop"
                if (name in cut_off) == (other in cut_off)
                else f"ip saddr {address} drop"
                for other, address in self.addresses.items()
                if other != name
            ]
            chain = "\n".join(["type filter hook prerouting priority -450;", *rules])
            script = f"flush ruleset\ntable ip faults {{ chain arrivals {{\n{chain}\n}}\n}}\n"
            _run(*self.prefix(name), "nft", "-f", "-", script=script)

    def bytes_sent(self, name):
        lines = Path(f"/proc/{self._holders[name].pid}/net/dev").read_text().splitlines()
        return int(next(line for line in lines if "wlan" in line).split()[9])

    def _ip(self, prefix, *commands):
        _run(*prefix, "ip", "-batch", "-", script="\n".join(commands) + "\n")
