"""The warning about spellings that CVXPY has deprecated."""


class CvxpyDeprecationWarning(DeprecationWarning, UserWarning):
    """CVXPY warns in both categories, so a script may filter either."""
