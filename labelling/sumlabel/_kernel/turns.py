"""Sharing the GIL. Compiled code keeps it until it runs some Python, so long loops call this now and then."""


def take_turns() -> None:
    """Let a waiting thread run. Releasing the GIL for an instant would not: that only restarts its wait."""
