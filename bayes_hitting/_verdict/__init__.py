"""The verdict: one pipeline and one report, which each kind of study fills in.

`Evidence` runs the fits and tests. `decide` draws the conclusion from plain facts about them. An
`Account` puts both into words, and `report` lays those out.
"""
