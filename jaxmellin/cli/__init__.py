"""The command line. It parses and prints, and computes nothing.

Each command's file declares its flags, and imports its part of `running` only when it is called.
So the help loads neither JAX nor polars.
"""
