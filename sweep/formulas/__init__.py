"""The small language in which users write their own quantities. docs/formulas.md describes it.

A formula is data. `reading` turns its text into a tree and refuses whatever is not in the language,
`dimensions` checks the tree's units, and `evaluation` walks it with NumPy. `scope` does those
things for several formulas that use each other. Nothing is ever passed to `eval`.
"""
