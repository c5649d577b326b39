"""From scaled rows to scores and thresholds. A row's way through, which `scoring` ties together:

gaps -> reconstruction -> departures and patterns -> evidence -> smoothing -> alarm

`calibration` fits these steps, `past` carries them from one piece of a series to the next, and `plain` is the
papers' recipe in their place.
"""
