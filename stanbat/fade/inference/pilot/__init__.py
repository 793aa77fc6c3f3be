"""A quick approximate fit, which gives the sampler its coordinates and starting points.

It alternates Gauss-Newton steps for the cells, Fisher scoring for the population and a
maximisation for the noise, with each cell's curve linearised. Nothing here changes the
posterior: a poor pilot only makes sampling slower.
"""
