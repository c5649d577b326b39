"""From scaled rows to scores and thresholds. A row's way through, which `scoring` ties together:

seasons -> taught -> level -> departures, patterns and the network -> evidence -> smoothing -> alarm

`calibration` fits these steps, `state` carries them from one piece of a series to the next, and `plain` is
the papers' recipe in their place.
"""
