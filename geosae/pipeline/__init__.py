"""From a job to its folder of results: read, match, fit, adjust, ask and write.

Nothing here prints or reads the command line. `running.run_job` is the way in.
"""
