"""Find the cheapest station that meets a planner's targets, and report it.

A plan answers one *question* for each site, or each set of rates. Its steps are these modules:

| module | job |
| --- | --- |
| `inputs` | reads a config into `questions`, each with its candidates, `costs` and targets |
| `answers` | finds each question's cheapest design, with one of the `searches` |
| `decisions` | adds a charging schedule, and checks the design against the site's own log |
| `result` | gathers the decisions in a dataset |
| `report` | shows such a dataset as text, JSON, a table, a workbook or a figure |
"""
