"""The verdict: two small programs, for interventions and for life tests, that share a report.

Each program's `analysis` runs the fits and tests and keeps them as `Evidence`. `decision` draws the
conclusion from plain facts about that. The program's `wording` then gives an `Account`, which
`report` lays out. `verdict` joins these steps.

Nothing here changes a result, or reads its private attributes.
"""
