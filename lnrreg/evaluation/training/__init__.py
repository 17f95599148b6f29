"""Trains the network that tests whether two exposures show the same thing.

`pairs` draws still pairs of exposures, and `examples` adds motion to them and labels it. `fit` trains the `model`,
`weights` stores the result, and `validation` scores it. Only `fit` and `model` need PyTorch.
"""
