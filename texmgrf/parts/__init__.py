"""The parts that a model is made of, in folders by role.

- `statistics/` is what is fitted once and shared: the Gaussian field, mixtures, textons, moments.
- `mgrf/` is the nested fields, with their energy and their sampling.
- `pipelines/` joins several parts for one task: multiscale synthesis, filling, denoising.

A part in a file of this folder or of those three is found without being listed anywhere.
"""
