"""CVXPY's switches for the whole process."""

_warns = True
_threads = -1


def disable_warnings() -> None:
    """Silences the warnings about how an expression is written. Those of a solve remain."""
    global _warns
    _warns = False


def enable_warnings() -> None:
    """Undoes `disable_warnings`."""
    global _warns
    _warns = True


def warnings_enabled() -> bool:
    """Whether the warnings about how an expression is written are on.

    Returns:
        False after `disable_warnings`.
    """
    return _warns


def set_num_threads(num_threads: int) -> None:
    """Sets the most threads that compiling may use. It uses one, so every limit is met.

    Args:
        num_threads: The limit, or −1 for none.
    """
    global _threads
    _threads = num_threads


def get_num_threads() -> int:
    """Reads what `set_num_threads` set.

    Returns:
        The limit, or −1 if there is none.
    """
    return _threads
