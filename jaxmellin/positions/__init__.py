"""The risk of a book of positions, on top of the verbs.

`reading` turns a broker's export into rows, and `valuing` gives each its market, its vol and its
Greeks. `totals`, `ladder`, `exercise` and `attribution` each answer one question from those, and
`verb` joins them as `risk`.
"""
