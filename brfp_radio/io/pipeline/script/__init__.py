"""An abstract interpreter of CASA scripts and logs, which works out values but runs nothing.

Each value is either exactly what Python would have or `Unknown`. Start at `interpreter.py`.
"""
