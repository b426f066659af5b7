"""`geosae app`: a page on the user's machine that builds jobs, for child processes to run.

The server itself loads no numerical library, so the first screen is quick and no fit can stall it.
"""
