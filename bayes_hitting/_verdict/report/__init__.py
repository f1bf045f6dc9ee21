"""How any verdict is laid out: one screen, the full findings, and the appendix."""
