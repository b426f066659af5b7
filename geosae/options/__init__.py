"""Every option, declared once. Signatures, flags, job files, forms and the reference follow.

Nothing here imports a numerical library, so that `geosae --help` is quick.
"""
