classification:
  # The router can settle on the short expert alone, which then has to see the whole case.
  backbone: {short_fraction: 1.0}
