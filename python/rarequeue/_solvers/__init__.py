"""Answers without simulation: closed forms and Markov chains."""
