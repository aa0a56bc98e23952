"""The figures of Thompson, Tailleur, Cates and Blythe (2011). Run ``python -m analysis.figures``.

Each script has ``QUICK``, which names its files in ``ensembles/`` and the keys that shrink them, and
``draw``, which takes their results in that order and returns a picture and a list of findings.
"""
