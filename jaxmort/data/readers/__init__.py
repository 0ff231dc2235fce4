"""The readers, which turn files into `MortalityData`.

`sources` finds the files, and `formats` makes each into a `Sheet` of cells. `guessing` proposes a
`Layout` for each table, `reader` follows it, and `choice` keeps the one whose result is a mortality
table. `read` joins the tables of all the files.
"""
