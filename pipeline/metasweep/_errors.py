"""What can go wrong, by who can mend it."""


class InputError(ValueError):
    """The study, a file or an argument is wrong. The message names the key, the value and the remedy."""


class RunError(RuntimeError):
    """The run broke for a reason outside the study, such as a full disk. What was stored is kept."""


class AccuracyWarning(UserWarning):
    """Some points are flagged or failed. Their `status` and `reason` say which, and why."""
