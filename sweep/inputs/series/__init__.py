"""Read what varies over a day or a week: demand, prices and stock targets. All take one path.

| module | from | to |
| --- | --- | --- |
| `times` | a cell | a date, a time of day and a zone |
| `columns` | a table's first rows | what each column holds |
| `prices` | a title, a cell or a key | the unit of a price |
| `logs` | a long log's ordinary rows | events, by way of pandas |
| `rows` | the rows | `Records`: events, or intervals with amounts |
| `days` | records | totals for each site, day and part of the day |
| `weeks` | those days | a week, with what the data cannot tell apart pooled |
| `reading` | any form that a user gives | a profile for each site, and a line that describes it |
"""
