"""Hidden Markov models whose state is a delay symbol and a hidden part: state = symbol * hidden + part."""
