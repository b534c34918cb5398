"""The nested Markov-Gibbs random fields as parts of a model, their energy and their sampling."""
