"""Why a problem is infeasible, and the least change that would mend it.

Both questions are answered by solving other problems, which are built on copies of the variables.
"""
