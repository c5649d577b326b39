"""How a detector of format 2 scores. A row's way through, which `scoring` ties together:

gaps -> reconstruction -> departures and patterns -> evidence -> smoothing -> alarm

`past` carries these steps from one piece of a series to the next, and `plain` is the papers' recipe in their
place. Nothing here is fitted again.
"""
