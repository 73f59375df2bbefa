"""The names of network limits.

Markets and the AC check identify a limit by its name, which users also read in the `events` table.
"""

from market.data.network import Branch, Bus

CONNECTION = "connection"
"""A DSO's largest exchange."""


def rating_name(branch: Branch) -> str:
    """Name a branch's thermal limit."""
    return f"branch {branch.name}"


def angle_name(branch: Branch) -> str:
    """Name the limits on the difference of the voltage angles at a branch's ends."""
    return f"angle across {branch.name}"


def voltage_name(bus: Bus) -> str:
    """Name a bus's two voltage limits."""
    return f"voltage at {bus.name}"
