"""The verdict, in three steps that run one way.

`gathering` runs the fits and tests, `decision` draws the conclusion from plain facts about them,
and `wording` and `summary` put both into words. `result` joins the three.
"""
